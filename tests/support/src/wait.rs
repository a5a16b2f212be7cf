//! Waiting for conditions and ports, never for a fixed time.

use std::collections::VecDeque;
use std::net::{Ipv4Addr, SocketAddr, TcpStream};
use std::sync::{Mutex, PoisonError};
use std::time::{Duration, Instant};

use socket2::{Domain, Socket, Type};

/// How long anything may take. It only has to tell a hang from a busy machine.
pub const DEADLINE: Duration = Duration::from_secs(180);

/// Polls until there is a value, or gives `None` at the deadline.
pub(crate) fn poll<T>(mut probe: impl FnMut() -> Option<T>) -> Option<T> {
    let start = Instant::now();
    loop {
        let found = probe();
        if found.is_some() || start.elapsed() > DEADLINE {
            return found;
        }
        std::thread::sleep((start.elapsed() / 10).clamp(Duration::from_millis(1), Duration::from_millis(200)));
    }
}

/// Polls until there is a value. `what` completes "timed out waiting for ...".
#[track_caller]
pub fn wait_for<T>(what: &str, probe: impl FnMut() -> Option<T>) -> T {
    let Some(found) = poll(probe) else { panic!("timed out waiting for {what}") };
    found
}

/// Polls until the condition holds.
#[track_caller]
pub fn wait_until(what: &str, mut condition: impl FnMut() -> bool) {
    wait_for(what, || condition().then_some(()));
}

/// A loopback port for a server that cannot report its own. It refuses connections until that server listens.
///
/// On Linux it stays bound, so that no other test is given it before the server starts, or between two of its starts.
/// The server can still bind it, by `SO_REUSEADDR`.
pub fn free_port() -> u16 {
    const MOST_RESERVED: usize = 128;
    static RESERVED: Mutex<VecDeque<Socket>> = Mutex::new(VecDeque::new());
    let socket = Socket::new(Domain::IPV4, Type::STREAM, None).expect("a socket");
    let any_port = SocketAddr::from((Ipv4Addr::LOCALHOST, 0));
    let bound = socket.set_reuse_address(true).and_then(|()| socket.bind(&any_port.into()));
    let address = bound.and_then(|()| socket.local_addr()).ok().and_then(|address| address.as_socket());
    if cfg!(target_os = "linux") {
        let mut reserved = RESERVED.lock().unwrap_or_else(PoisonError::into_inner);
        reserved.push_front(socket);
        reserved.truncate(MOST_RESERVED);
    }
    address.expect("a free port").port()
}

/// Waits until a loopback port accepts connections.
#[track_caller]
pub fn wait_for_port(port: u16) {
    wait_until(&format!("port {port}"), || TcpStream::connect((Ipv4Addr::LOCALHOST, port)).is_ok());
}

//! A directory with one group, whose members it sends in slices as Active Directory does. OpenLDAP never does that.

use std::io::{Read, Write};
use std::net::{TcpListener, TcpStream};

const SLICE: usize = 1500;

/// Serves one connection and returns its port. Slices that start at `withheld_from` or later are not sent.
pub fn start(members: usize, withheld_from: usize) -> u16 {
    let listener = TcpListener::bind("127.0.0.1:0").unwrap();
    let port = listener.local_addr().unwrap().port();
    std::thread::spawn(move || {
        let (mut client, _) = listener.accept().unwrap();
        while let Some(request) = read_message(&mut client) {
            let (id, operation) = request.split_at(2 + usize::from(request[1]));
            if operation[0] != 0x63 {
                return;
            }
            let text = String::from_utf8_lossy(operation);
            let first =
                text.split_once("range=").map_or(0, |(_, rest)| rest.split('-').next().unwrap().parse().unwrap());
            let slice = if first < withheld_from { slice(first, members) } else { Vec::new() };
            let attributes = tag(0x30, &[attribute("cn", &["All".into()]), slice].concat());
            let entry = tag(0x64, &[tag(4, b"cn=All,dc=example"), attributes].concat());
            let done = tag(0x65, &[tag(0x0a, &[0]), tag(4, b""), tag(4, b"")].concat());
            client.write_all(&[entry, done].map(|reply| tag(0x30, &[id, &reply].concat())).concat()).unwrap();
        }
    });
    port
}

fn slice(first: usize, members: usize) -> Vec<u8> {
    let end = members.min(first + SLICE);
    let last = if end == members { "*".to_owned() } else { (end - 1).to_string() };
    attribute(&format!("member;range={first}-{last}"), &(first..end).map(|n| format!("cn=p{n}")).collect::<Vec<_>>())
}

fn attribute(name: &str, values: &[String]) -> Vec<u8> {
    let values: Vec<u8> = values.iter().flat_map(|value| tag(4, value.as_bytes())).collect();
    tag(0x30, &[tag(4, name.as_bytes()), tag(0x31, &values)].concat())
}

/// One BER element, with its length in four bytes.
fn tag(kind: u8, content: &[u8]) -> Vec<u8> {
    [&[kind, 0x84][..], &(content.len() as u32).to_be_bytes(), content].concat()
}

fn read_message(client: &mut TcpStream) -> Option<Vec<u8>> {
    let mut read = |length: usize| {
        let mut bytes = vec![0; length];
        client.read_exact(&mut bytes).ok().map(|()| bytes)
    };
    let length = match usize::from(read(2)?[1]) {
        short @ ..0x80 => short,
        long => read(long - 0x80)?.iter().fold(0, |length, byte| length << 8 | usize::from(*byte)),
    };
    read(length)
}

//! Ways for a call to go wrong, and when.

use std::str::FromStr;
use std::time::Duration;

use clap::ValueEnum;

use crate::call::Kind;

/// What happens to one call.
#[derive(Clone, Debug, Eq, PartialEq)]
pub enum Fault {
    /// The connection closes and the call is not carried out.
    DropRequest,
    /// The call is carried out, and the connection closes in place of the reply.
    DropReply,
    /// A bulk write stores the first half of its users, rounded up. It, or any other write, then answers with an error.
    PartialWrite,
    /// The call is answered `OK` and not carried out.
    LostWrite,
    /// Every session ends just before the call.
    ExpireSession,
    /// The call is not carried out, and this is the reply.
    Answer(String),
    /// The call is not carried out, and the reply has this HTTP status.
    Status(u16),
    /// The call is carried out, and the reply is this late.
    Delay(Duration),
    /// The controller restarts: sessions end, and this many calls, this one first, are dropped.
    Outage(u32),
    /// After the call an operator adds a user, at the ID after the highest.
    OperatorAdds,
    /// After the call an operator changes the last name and the first note of the user with the highest ID.
    OperatorEdits,
}

impl Fault {
    /// A refusal that passes.
    pub fn busy() -> Self {
        Self::Answer("Command failed (8)".into())
    }
}

/// A fault that waits for its call. Parses from `FAULT[@CALL[:N]]`.
#[derive(Clone, Debug)]
pub struct Injection {
    pub(crate) fault: Fault,
    /// `None` for any call.
    pub(crate) kind: Option<Kind>,
    /// 1 for the next such call.
    pub(crate) nth: u64,
}

impl FromStr for Injection {
    type Err = String;

    fn from_str(text: &str) -> Result<Self, String> {
        let (name, when) = text.split_once('@').unwrap_or((text, "write"));
        let (kind, nth) = when.split_once(':').unwrap_or((when, "1"));
        let fault = match name {
            "drop-request" => Fault::DropRequest,
            "drop-reply" => Fault::DropReply,
            "partial-write" => Fault::PartialWrite,
            "lost-write" => Fault::LostWrite,
            "expire-session" => Fault::ExpireSession,
            "busy" => Fault::busy(),
            "outage" => Fault::Outage(3),
            "operator-adds" => Fault::OperatorAdds,
            "operator-edits" => Fault::OperatorEdits,
            _ => return Err(format!("there is no fault `{name}`; --help lists them")),
        };
        let named = || Kind::from_str(kind, true).map_err(|_| format!("there is no call `{kind}`; --help lists them"));
        let kind = (kind != "any").then(named).transpose()?;
        let nth = nth.parse().ok().filter(|nth| *nth > 0).ok_or("calls are counted from 1")?;
        Ok(Self { fault, kind, nth })
    }
}

/// The faults that are still to come.
#[derive(Default)]
pub(crate) struct Schedule {
    pub(crate) waiting: Vec<Injection>,
    /// How many more calls an outage drops.
    pub(crate) outage: u32,
}

impl Schedule {
    /// Counts a call. Of two faults that are due at once, the later waits for the next call of its kind.
    pub(crate) fn due(&mut self, kind: Kind) -> Option<Fault> {
        let applies = |injection: &Injection| injection.kind.is_none_or(|wanted| wanted == kind);
        for injection in self.waiting.iter_mut().filter(|injection| applies(injection)) {
            injection.nth = injection.nth.saturating_sub(1);
        }
        let index = self.waiting.iter().position(|injection| applies(injection) && injection.nth == 0)?;
        Some(self.waiting.remove(index).fault)
    }
}

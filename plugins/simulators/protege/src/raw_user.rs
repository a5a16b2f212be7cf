//! A user's bytes, read in place: decoding a whole [`Record`](crate::Record) costs many times as much.

use crate::element::{self, HEADER, elements, units};
use crate::tags::Scope;

const RECORD_ID: u32 = Scope::User.tag("RECORD_ID");
const FIRST_NAME: u32 = Scope::User.tag("FIRSTNAME");
const LAST_NAME: u32 = Scope::User.tag("LASTNAME");
const NAME: u32 = Scope::User.tag("NAME");
const NAME2: u32 = Scope::User.tag("NAME2");
const PIN: u32 = Scope::User.tag("PINNUMBER");
const CARDS: u32 = Scope::User.tag("cards");
const FACILITY: u32 = Scope::Card.tag("FAMILYNUMBER");
const CARD_NUMBER: u32 = Scope::Card.tag("CARDNUMBER");

/// One user element, header included, with what every write needs to know of it. Nothing here validates.
#[derive(Clone, Copy)]
pub(crate) struct RawUser<'a> {
    pub(crate) bytes: &'a [u8],
    pub(crate) has_long_name: bool,
    id: Option<u32>,
    pin: &'a [u8],
}

impl<'a> RawUser<'a> {
    pub(crate) fn new(bytes: &'a [u8]) -> Self {
        let mut user = Self { bytes, has_long_name: false, id: None, pin: &[] };
        for (tag, body) in elements(&bytes[HEADER..]) {
            match tag {
                RECORD_ID => user.id = body.try_into().ok().map(u32::from_le_bytes),
                FIRST_NAME | LAST_NAME | NAME | NAME2 => user.has_long_name |= units(body).len() > 32,
                PIN => user.pin = body,
                _ => {}
            }
        }
        user
    }

    pub(crate) fn has_id(&self) -> bool {
        self.id.is_some()
    }

    pub(crate) fn id(&self) -> u32 {
        self.id.unwrap_or_default()
    }

    pub(crate) fn has_pin(&self) -> bool {
        units(self.pin).len() > 0
    }

    pub(crate) fn has_faulty_pin(&self) -> bool {
        units(self.pin).len() > 8 || !units(self.pin).all(|unit| u8::try_from(unit).is_ok_and(|c| c.is_ascii_digit()))
    }

    /// The display name.
    pub(crate) fn name(&self) -> String {
        element::text(field(&self.bytes[HEADER..], NAME))
    }

    /// Each card as `facility:number`, and the PIN.
    pub(crate) fn held(&self) -> impl Iterator<Item = String> + use<'a> {
        let cards = elements(field(&self.bytes[HEADER..], CARDS))
            .map(|(_, card)| [FACILITY, CARD_NUMBER].map(|tag| element::text(field(card, tag))).join(":"));
        cards.chain(self.has_pin().then(|| element::text(self.pin)))
    }
}

/// Empty if absent.
fn field(record: &[u8], tag: u32) -> &[u8] {
    elements(record).find(|element| element.0 == tag).map_or(&[], |element| element.1)
}

//! What the index needs of every user, found in one pass over their elements and with next to no allocation.

use jiff::civil::DateTime;
use rosterflow_core::Value;

use crate::client::Duplicate;
use crate::table::element::{Elements, read_text, read_time, read_units};
use crate::table::{User, tags};

/// Something that only one user may have. It has no `Debug`, since it may be a PIN.
#[derive(Clone, Eq, Ord, PartialEq, PartialOrd)]
pub(super) enum Claim {
    Card { number: i64, facility: i64 },
    Pin(String),
}

impl Claim {
    pub fn of_card(card: &Value) -> Option<Self> {
        let part = |name| card.as_entry()?.get(name)?.as_integer();
        Some(Self::Card { number: part("number")?, facility: part("facility").unwrap_or(0) })
    }

    /// All that a user holds.
    pub fn all_of(user: &User) -> Vec<Self> {
        Outline::of(user.body(), tags::CUSTOM_FIELD_5).claims().collect()
    }

    /// The duress code that goes with a PIN of digits: its last digit raised by one, with no carry.
    pub fn duress_code(pin: &str) -> Option<Self> {
        let (last, start) = pin.as_bytes().split_last().filter(|(last, _)| last.is_ascii_digit())?;
        Some(Self::Pin(format!("{}{}", &pin[..start.len()], (last - b'0' + 1) % 10)))
    }

    pub fn as_duplicate(&self) -> Duplicate<'_> {
        match self {
            &Self::Card { number, facility } => Duplicate::Card { facility, number },
            Self::Pin(pin) => Duplicate::Pin(pin),
        }
    }

    /// The claim in 64 bits. Claims that a feed can make differ in them, but for a few with absurd facility codes.
    pub fn key(&self) -> ClaimKey {
        match self {
            Self::Card { number, facility } => [*number as u32, *facility as u32],
            Self::Pin(pin) => [pin.parse().unwrap_or(u32::MAX), u32::MAX - pin.len().min(99) as u32],
        }
    }
}

pub(super) type ClaimKey = [u32; 2];

/// How a bulk read shows a user's PIN.
#[derive(Clone, Copy, Eq, PartialEq)]
pub(super) enum PinShown {
    Empty,
    Clear,
    Masked,
}

/// Some of a validated user's elements. One that is missing is empty.
#[derive(Default)]
pub(super) struct Outline<'a> {
    /// The string element that may hold the ownership mark.
    pub mark: &'a [u8],
    pub is_disabled: bool,
    pub has_duress_code: bool,
    pin: &'a [u8],
    cards: &'a [u8],
    /// The start and the expiry, each with whether it is switched on.
    dates: [(&'a [u8], bool); 2],
}

impl<'a> Outline<'a> {
    pub fn of(body: &'a [u8], mark_tag: u32) -> Self {
        let mut outline = Self::default();
        for child in Elements::of(body).flatten() {
            let (value, is_on) = (child.value, child.value == [1]);
            match child.tag {
                tags::CARD_TABLE => outline.cards = value,
                tags::PIN => outline.pin = value,
                tags::DISABLED => outline.is_disabled = is_on,
                tags::PIN_PLUS_ONE => outline.has_duress_code = is_on,
                tags::START_DATE => outline.dates[0].0 = value,
                tags::START_VALID => outline.dates[0].1 = is_on,
                tags::EXPIRY_DATE => outline.dates[1].0 = value,
                tags::EXPIRY_VALID => outline.dates[1].1 = is_on,
                tag if tag == mark_tag => outline.mark = value,
                _ => {}
            }
        }
        outline
    }

    /// The start and the expiry, where they are in force.
    pub fn dates(&self) -> (Option<DateTime>, Option<DateTime>) {
        self.dates.map(|(date, is_on)| if is_on { read_time(date) } else { None }).into()
    }

    pub fn pin_shown(&self) -> PinShown {
        match read_units(self.pin).map(|unit| (0x30..=0x39).contains(&unit)).reduce(|all, is_digit| all & is_digit) {
            None => PinShown::Empty,
            Some(true) => PinShown::Clear,
            Some(false) => PinShown::Masked,
        }
    }

    /// The user's cards, the duress code that follows from their PIN, and that PIN if it can be read.
    pub fn claims(&self) -> impl Iterator<Item = Claim> + use<'a> {
        let cards =
            Elements::of(self.cards).flatten().filter(|entry| entry.tag == tags::CARD_ENTRY).filter_map(|entry| {
                let (mut number, mut facility) = (None, None);
                for part in entry.children().flatten() {
                    match part.tag {
                        tags::CARD_NUMBER => number = read_number(part.value),
                        tags::CARD_FACILITY => facility = read_number(part.value),
                        _ => {}
                    }
                }
                Some(Claim::Card { number: number?, facility: facility.unwrap_or(0) })
            });
        let pin = (self.pin_shown() == PinShown::Clear).then(|| read_text(self.pin));
        let duress = pin.as_deref().filter(|_| self.has_duress_code).and_then(Claim::duress_code);
        cards.chain(duress).chain(pin.map(Claim::Pin))
    }
}

/// A number that is kept as a string. Plain digits need no text made of them.
fn read_number(value: &[u8]) -> Option<i64> {
    let add =
        |number: i64, unit: u16| number.checked_mul(10)?.checked_add(char::from_u32(unit.into())?.to_digit(10)?.into());
    let digits = read_units(value).next().and_then(|_| read_units(value).try_fold(0, add));
    digits.or_else(|| read_text(value).parse().ok())
}

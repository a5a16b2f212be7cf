//! What the controller does with each call of a logged-in operator.

use std::collections::BTreeMap;
use std::ops::Bound;
use std::time::{SystemTime, UNIX_EPOCH};

use crate::call::{Call, Kind, Reply};
use crate::check::{MAX_USERS, check_table};
use crate::controller::Controller;
use crate::options::{Firmware, PastTheEnd, PinReadBack};
use crate::raw_user::RawUser;
use crate::table::table_of;
use crate::text::escape;

const MAX_LIST: usize = 2500;
const INVALID_SUBTYPE: &str = "Command Failed (128) Invalid Command SubType.";

impl Controller {
    pub(crate) fn answer(&self, call: &Call) -> Reply {
        match call.kind {
            Kind::Read | Kind::Write if self.options.no_bulk_api => Reply::error(INVALID_SUBTYPE),
            Kind::Read => self.bulk_read(call),
            Kind::Write => self.bulk_write(call, false),
            Kind::TextRead => self.text_read(call),
            Kind::TextWrite => self.text_write(call),
            Kind::Delete => self.delete(call),
            Kind::List => self.list(call),
            Kind::DuplicateCheck => self.duplicate_check(call),
            Kind::Health => self.health(call),
            Kind::Heartbeat => Reply::ok(),
            Kind::Licence => {
                let users = self.options.licence.unwrap_or(u32::MAX);
                Reply::Data(format!("WXNumDoors=128&WXNumUsers={users}&WXNumAreas=32").into())
            }
            Kind::Backup => {
                let users = self.store.lock().read_table(0, usize::MAX, PinReadBack::Clear).unwrap_or_default();
                Reply::Clear([b"\x89WXSIM\r\n".as_slice(), &users].concat())
            }
            Kind::InitSession | Kind::Login | Kind::Logout | Kind::Other => other(call),
        }
    }

    fn bulk_read(&self, call: &Call) -> Reply {
        let count =
            call.number("UserCount").map(|count| count as usize).filter(|count| (1..=MAX_USERS).contains(count));
        let (Some(first), Some(count)) = (call.number("RecId"), count) else {
            self.note_violation("a bulk read needs RecId, and a UserCount from 1 to 350".into());
            return Reply::error("Request Failed");
        };
        let table = match (self.store.lock().read_table(first, count, self.options.pins), self.options.past_the_end) {
            (Some(table), _) => table,
            (None, PastTheEnd::EmptyTable) => table_of(|_| {}),
            (None, PastTheEnd::NoResponse) => return Reply::no_response(),
            (None, PastTheEnd::Nothing) => return Reply::clear(""),
        };
        let hex = const_hex::encode_upper(table).into_bytes();
        if self.options.clear_tables { Reply::Clear(hex) } else { Reply::Data(hex) }
    }

    /// Like the real thing, it checks the table's structure and nothing else: not names, duplicates or the licence.
    pub(crate) fn bulk_write(&self, call: &Call, only_half: bool) -> Reply {
        let bytes = const_hex::decode(call.table_hex());
        let mut users = match bytes.as_deref().map_err(|_| "it is not hex".to_owned()).and_then(check_table) {
            Ok(users) => users,
            Err(fault) => {
                self.note_violation(format!("a faulty table: {fault}"));
                return Reply::error(format!("Command Failed (6) Invalid user table: {fault}."));
            }
        };
        self.counters.lock().note_table(users.iter().map(RawUser::id).collect());
        if only_half {
            users.truncate(users.len().div_ceil(2));
        }
        users.iter().for_each(|user| self.inspect(user));
        let before = self.user_count();
        let lost = self.store.lock().replace_span(&users);
        self.counters.lock().lost_in_spans.extend(lost);
        self.inspect_licence(before);
        Reply::ok()
    }

    /// Notes what a controller would store without complaint and regret later.
    pub(crate) fn inspect(&self, user: &RawUser) {
        if user.has_faulty_pin() {
            self.note_violation(format!("user {} was given a PIN that is not 1 to 8 digits", user.id()));
        }
        if user.has_long_name && !self.store.lock().long_names.contains(&user.id()) {
            self.note_violation(format!("user {} was given a name of more than 32 characters", user.id()));
        }
    }

    pub(crate) fn inspect_licence(&self, users_before: usize) {
        let users = self.user_count();
        if users > users_before && self.options.licence.is_some_and(|limit| users > limit as usize) {
            self.note_violation(format!("{users} users are more than the licence allows"));
        }
    }

    fn delete(&self, call: &Call) -> Reply {
        match call.number("RecId").filter(|id| self.remove(*id)) {
            Some(id) => {
                self.counters.lock().deleted.push(id);
                Reply::ok()
            }
            None => Reply::error("Command Failed (2) Record not found."),
        }
    }

    fn list(&self, call: &Call) -> Reply {
        let fixed: &[(u32, &str)] = match call.subtype() {
            "GXT_USERS_TBL" => {
                let store = self.store.lock();
                return self.page(call, &store.rows, |row| row.user().name());
            }
            "GXT_ACCESSLEVELS_TBL" => {
                let added = self.options.access_levels.iter().flat_map(|levels| &levels.0);
                let mut levels: BTreeMap<_, _> = added.map(|(id, name)| (*id, name.as_str())).collect();
                levels.extend([(14, "Installer"), (15, "Master"), (16, "User")]);
                return self.page(call, &levels, |name| (*name).to_owned());
            }
            "GXT_SCHEDULES_TBL" => &[(0, "Work Hours"), (1, "After Hours"), (2, "Break Hours")],
            "GXT_CREDENTIALTYPES_TBL" => &[(1, "User ID"), (2, "Number Plate")],
            "GXT_AREAGROUPS_TBL" => &[(13, "All Areas")],
            "GXT_AREAS_TBL" => &[(0, "System"), (1, "Office")],
            _ => return Reply::error("Request Failed"),
        };
        self.page(call, &fixed.iter().copied().collect(), |name| (*name).to_owned())
    }

    fn page<T>(&self, call: &Call, entries: &BTreeMap<u32, T>, name: impl Fn(&T) -> String) -> Reply {
        let filter = call.parameter("str").unwrap_or_default().to_lowercase();
        let matches = |(_, entry): &(&u32, &T)| filter.is_empty() || name(entry).to_lowercase().contains(&filter);
        let total = || if filter.is_empty() { entries.len() } else { entries.iter().filter(matches).count() };
        let after = call.number("StartAfterId");
        let start = after.filter(|after| *after != 0).map_or(Bound::Unbounded, Bound::Excluded);
        let page = entries.range((start, Bound::Unbounded)).filter(matches).take(MAX_LIST);
        let line = |(id, entry)| [format!("{id}=").into_bytes(), escape(&name(entry), self.options.firmware)].concat();
        let page: Vec<Vec<u8>> = page.map(line).collect();
        let mut body = page.join(&b'&');
        match after {
            None if page.is_empty() => return Reply::no_response(),
            Some(_) if page.is_empty() => return Reply::clear(""),
            // No `&` comes first, so the count is stuck to the last name.
            Some(_) => body.extend(format!("ThisCount={}&TotalCount={}", page.len(), total()).bytes()),
            None => {}
        }
        Reply::Data(body)
    }

    fn duplicate_check(&self, call: &Call) -> Reply {
        let (store, except) = (self.store.lock(), call.number("User"));
        let holder = match (call.parameter("PINNumber"), call.parameter("CardFac"), call.parameter("CardNum")) {
            (Some(pin), _, _) => {
                let plus_one = call.number("TreatPlusOne") == Some(1);
                let duress = plus_one.then(|| store.holder(&shift_last_digit(&pin, 1)?, except)).flatten();
                let duress_of = || {
                    let holder = store.holder(&shift_last_digit(&pin, 9)?, except)?;
                    store.get(holder)?.flag("TREATPINPLUSONEASDURESS").then_some(holder)
                };
                store.holder(&pin, except).or(duress).or_else(duress_of)
            }
            (None, Some(facility), Some(number)) => store.holder(&format!("{facility}:{number}"), except),
            _ => return Reply::error("Request Failed"),
        };
        // What a match looks like is not published, so this one tells a client nothing that it could lean on.
        Reply::Data(if holder.is_some() { "Duplicate found" } else { "No match" }.into())
    }

    fn health(&self, call: &Call) -> Reply {
        if call.subtype() == "List" {
            return Reply::no_response();
        }
        let version = if self.options.firmware == Firmware::New { "4.00 1676 H179 " } else { "4.00 312 H179 " };
        let used: usize = self.store.lock().rows.values().map(|row| row.bytes.len()).sum();
        let values = format!("SerialNumber=C0FFEE01&WXVersion={version}&MemTotal=1073741824");
        Reply::Data(format!("{values}&MemUsed={}&MemUsers={used}", used + 4096).into())
    }
}

fn other(call: &Call) -> Reply {
    match (call.verb(), call.raw("Type"), call.subtype()) {
        ("Command", Some("Session"), "ServerTime") => {
            Reply::clear(format!("ts={}", SystemTime::now().duration_since(UNIX_EPOCH).unwrap_or_default().as_secs()))
        }
        ("Command", Some("Session"), "SiteName") => Reply::clear("Simulated site"),
        ("Command", Some("Session"), "PasswordPolicy") => Reply::clear("0"),
        ("Command", None, _) => Reply::error("Command Failed (131) No Command Type identifier found."),
        ("Command", Some(""), _) => Reply::error("Command Failed (130) No Command Type found."),
        ("Command", _, _) if call.raw("SubType").is_none() => {
            Reply::error("Command Failed (133) No Command SubType identifier found.")
        }
        ("Command", _, "") => Reply::error("Command Failed (132) No Command SubType found."),
        ("Command", Some("Session" | "Submit" | "Delete"), _) => Reply::error(INVALID_SUBTYPE),
        ("Command", _, _) => Reply::error("Command Failed (129) Invalid Command Type."),
        _ => Reply::error("Request Failed"),
    }
}

/// Adds to the last digit with no carry, as duress codes do.
fn shift_last_digit(pin: &str, by: u32) -> Option<String> {
    let mut digits = pin.chars();
    let last = digits.next_back()?.to_digit(10)?;
    Some(format!("{}{}", digits.as_str(), (last + by) % 10))
}

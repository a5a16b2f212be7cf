//! Carrying out one change, with the calls that leave the password alone wherever they can do it.

use rosterflow_core::plugin::{Action, Change};
use rosterflow_core::{Error, Fields, Result, Value};
use rosterflow_sink_kit::fields::{flag, integer, set_of, text, texts, without};

use crate::SoftExpert;
use crate::client::{Answer, Body, Service};
use crate::departments::{self, Pair};
use crate::fields::{EDITED, FIELDS};
use crate::options::{Lists, PasswordOnEdit};

const LISTS: [&str; 3] = ["access_groups", "departments", "teams"];
const NO_SUCH_PAIR: [u32; 3] = [15, 16, 19];

/// What goes with an import, but is never compared.
#[derive(Clone, Default)]
pub struct Extras {
    pub password: Option<String>,
    pub countersign: Option<String>,
    /// The row's pairs, with their names.
    pub pairs: Vec<Pair>,
}

/// The fields of a change that only `importUserV2` can write. A manager can be removed without it.
pub fn edits(change: &Change) -> Vec<&'static str> {
    let is_edited = |name: &&str| change.set.get(*name).is_some_and(|value| *name != "manager" || !value.is_blank());
    EDITED.iter().copied().filter(is_edited).collect()
}

/// One change on its way.
pub struct Write<'a> {
    pub service: &'a Service,
    pub sink: &'a SoftExpert,
    pub change: &'a Change,
    pub extras: &'a Extras,
    /// The user's first import has not been confirmed.
    pub is_new: bool,
    /// The user as the calls so far have left them.
    pub now: Fields,
}

impl Write<'_> {
    fn id(&self) -> &str {
        self.change.id.as_deref().unwrap_or_default()
    }

    fn lacks(&self, field: &str) -> Option<&Value> {
        self.change.set.get(field).filter(|value| !self.now.get(field).unwrap_or(&Value::Null).satisfies(value))
    }

    pub async fn run(&mut self) -> Result<()> {
        if self.change.action == Action::Update {
            self.set_status(true).await?;
            self.remove_ids("access_groups").await?;
            self.remove_ids("teams").await?;
        }
        let is_leaver = self.change.set.len() == 1 && flag(&self.change.set, "disabled") == Some(true);
        let imports = (self.is_new && !is_leaver) || !edits(self.change).is_empty();
        if imports {
            self.import().await?;
        }
        self.add_ids("access_groups").await?;
        self.add_ids("teams").await?;
        self.set_pairs(imports).await?;
        if self.lacks("manager").is_some() {
            self.service.call("deleteUserLeader", &Body::of(&[("ID", self.id())])).await?.accept("manager")?;
        }
        self.set_status(false).await?;
        self.now.extend(self.change.set.clone());
        Ok(())
    }

    async fn set_status(&mut self, disabled: bool) -> Result<()> {
        if self.lacks("disabled") == Some(&Value::Boolean(disabled)) {
            let body = Body::of(&[("IdUser", self.id()), ("UserStatus", if disabled { "2" } else { "1" })]);
            self.service.call("changeUserStatus", &body).await?.accept("disabled")?;
            self.now.insert("disabled".into(), disabled.into());
        }
        Ok(())
    }

    async fn remove_ids(&mut self, field: &'static str) -> Result<()> {
        if self.lacks(field).is_none() {
            return Ok(());
        }
        let earlier = self.now.clone();
        for item in without(&texts(&earlier, field), &texts(&self.change.set, field)) {
            let answer = match field {
                "teams" => self.service.call("removeUserFromTeam", &self.team(item)?).await?,
                _ => self.leave_group(item).await?,
            };
            // The group is gone, or the user has lost it already.
            if !answer.failed_with(&[2, 72]) {
                answer.accept(field)?;
            }
            self.now.insert(field.into(), set_of(without(&texts(&self.now, field), &[item])));
        }
        Ok(())
    }

    /// The vendor's sample names the user `USERID` and its field table `ID`. A Suite that wants the second misses the
    /// user ID (code 7) or faults.
    async fn leave_group(&self, group: &str) -> Result<Answer> {
        let body = |user| Body::of(&[(user, self.id()), ("IDACCGROUP", group)]);
        match self.service.call("deleteUserAccessGroup", &body("USERID")).await? {
            Answer::Failure { code: None | Some(7), .. } => {
                self.service.call("deleteUserAccessGroup", &body("ID")).await
            }
            answer => Ok(answer),
        }
    }

    async fn add_ids(&mut self, field: &'static str) -> Result<()> {
        let earlier = self.now.clone();
        for item in without(&texts(&self.change.set, field), &texts(&earlier, field)) {
            let answer = match field {
                "teams" => self.service.call("addUserToTeam", &self.team(item)?).await?,
                _ => {
                    self.service
                        .call("addUserToAccessGroup", &Body::of(&[("IdUser", self.id()), ("IdAccessGroup", item)]))
                        .await?
                }
            };
            answer.accept(field)?;
            self.now.insert(field.into(), set_of(texts(&self.now, field).into_iter().chain([item])));
        }
        Ok(())
    }

    fn team(&self, team: &str) -> Result<Body> {
        if self.id().contains(',') {
            return Err(Error::reject(
                "teams",
                "the user ID holds a comma, so the team service would take it for two users",
            ));
        }
        Ok(Body::of(&[("IDTEAM", team), ("USERS", self.id())]))
    }

    /// Adds before it removes, since the default pair cannot be removed.
    async fn set_pairs(&mut self, has_imported: bool) -> Result<()> {
        if self.lacks("departments").is_none() {
            return Ok(());
        }
        let (wanted, mut may_import) = (departments::pairs(&self.change.set)?, !has_imported);
        may_import &= self.sink.can_edit(self.extras);
        for (index, pair) in wanted.iter().enumerate() {
            while !self.holds(pair, index == 0)? {
                let mut body = self.pair_body(pair);
                body.add("FGDEFAULT", Some(if index == 0 { "1" } else { "2" }));
                let answer = self.service.call("addUserDepartment", &body).await?;
                // Only an import creates a department or a position.
                if answer.failed_with(&NO_SUCH_PAIR) && self.named(pair).is_some() && std::mem::take(&mut may_import) {
                    self.import().await?;
                    continue;
                }
                answer.accept("departments")?;
                let mut held = without(&departments::pairs(&self.now)?, std::slice::from_ref(pair));
                held.insert(if index == 0 { 0 } else { held.len() }, pair.clone());
                self.now.insert("departments".into(), departments::to_value(&held));
            }
        }
        for pair in without(&departments::pairs(&self.now)?, &wanted) {
            let answer = self.service.call("deleteUserDepartment", &self.pair_body(&pair)).await?;
            if !answer.failed_with(&[70]) {
                answer.accept("departments")?;
            }
            self.now.insert(
                "departments".into(),
                departments::to_value(&without(&departments::pairs(&self.now)?, &[pair])),
            );
        }
        Ok(())
    }

    fn holds(&self, pair: &Pair, as_default: bool) -> Result<bool> {
        Ok(departments::pairs(&self.now)?.iter().take(if as_default { 1 } else { usize::MAX }).any(|held| held == pair))
    }

    fn pair_body(&self, pair: &Pair) -> Body {
        Body::of(&[("ID", self.id()), ("IDAREA", &pair.department), ("IDFUNC", &pair.position)])
    }

    /// The pair with its names, if the row gives them. An import without them would blank them for everyone.
    fn named(&self, pair: &Pair) -> Option<Pair> {
        self.extras.pairs.iter().find(|named| *named == pair && named.names.is_some()).cloned()
    }

    async fn import(&mut self) -> Result<()> {
        let mut record = self.now.clone();
        record.extend(self.change.wanted.clone().into_iter().chain(self.change.set.clone()));
        record.retain(|name, value| *value != Value::Hidden && (self.sink.is_mapped(name) || name == "disabled"));
        // An import must state the status, and where that is not known it must not let anyone in.
        let is_first = self.change.action == Action::Create || self.is_new;
        record.get_or_insert("disabled", (!is_first).into());
        if is_first {
            record.get_or_insert("blocked", false.into());
        }
        let all_pairs = departments::pairs(&record)?;
        let pairs: Vec<Pair> = all_pairs.iter().filter_map(|pair| self.named(pair)).collect();
        let is_whole = |list: &&str| record.get(*list).is_some_and(|items| !items.is_blank());
        let replaces = self.sink.options.lists == Lists::Replace && pairs == all_pairs && LISTS.iter().all(is_whole);
        let body = self.import_body(&record, &pairs, replaces);
        self.service.call("importUserV2", &body).await?.accept("")?;

        if self.change.action == Action::Create && self.now.is_empty() {
            self.now.extend(FIELDS.iter().filter(|field| !field.secret).map(|field| (field.name.into(), Value::Null)));
        }
        if !replaces {
            let held = departments::pairs(&self.now)?;
            let added = without(&pairs, &held);
            if record.remove("departments").is_some() && !added.is_empty() {
                record.insert("departments".into(), departments::to_value(&[held, added].concat()));
            }
        }
        record.retain(|name, value| name != "manager" || !value.is_blank());
        self.now.extend(record);
        Ok(())
    }

    /// Every field that the feed owns, in the vendor's order. The others are left out, never sent empty.
    fn import_body(&self, record: &Fields, pairs: &[Pair], replaces: bool) -> Body {
        let sends_password = self.is_new || self.sink.options.password_on_edit == Some(PasswordOnEdit::Reset);
        let digit = |is_one: bool| if is_one { "1" } else { "0" };
        let list = |field| Some(texts(record, field).join(",")).filter(|ids| !ids.is_empty());
        let mut body = Body::of(&[("UserId", self.id())]);
        body.add("UserName", text(record, "name"));
        body.add("UserLogin", text(record, "login"));
        body.add_secret("UserPassword", self.sink.password(self.extras).filter(|_| sends_password));
        body.add_secret("UserCounterSign", self.extras.countersign.as_deref().filter(|_| sends_password));
        body.add("UserLanguage", text(record, "language"));
        body.add("IsActive", Some(digit(flag(record, "disabled") != Some(true))));
        // Despite its name, 1 means blocked.
        body.add("IsEnabled", flag(record, "blocked").map(digit));
        body.add("NumMaxConnections", integer(record, "max_connections").map(|most| most.to_string()).as_deref());
        body.add("UserPhone", text(record, "phone").or(self.lacks("phone").map(|_| "")));
        body.add("UserEmail", text(record, "email"));
        body.add("LeaderId", text(record, "manager"));
        body.add("UserPhoto", text(record, "photo"));
        if let Some((user, domain)) = text(record, "domain_user_id").zip(text(record, "domain_id")) {
            body.add("UserDomainId", Some(user));
            body.add("DomainId", Some(domain));
        }
        body.add("AccGroupIdArray", list("access_groups").as_deref());
        if !pairs.is_empty() {
            body.nest("DeptPosArray", &pairs_body(pairs));
        }
        body.add("TeamIdArray", list("teams").as_deref());
        body.add("UpdateType", Some(digit(replaces)));
        body
    }
}

/// The default pair first with 1 and the others with 2, which every reading of the vendor's rule agrees on.
fn pairs_body(pairs: &[Pair]) -> Body {
    let mut all = Body::default();
    for (index, Pair { department, position, names }) in pairs.iter().enumerate() {
        let (department_name, position_name) = names.clone().unwrap_or_default();
        let parts = [
            ("DepartmentID", department.as_str()),
            ("DepartmentName", &department_name),
            ("PositionID", position),
            ("PositionName", &position_name),
            ("FgDefault", if index == 0 { "1" } else { "2" }),
        ];
        all.nest("DeptPos", &Body::of(&parts));
    }
    all
}

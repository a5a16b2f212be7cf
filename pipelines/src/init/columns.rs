//! What HR systems and directories call their columns.

use super::sample::{Column, Sample};

#[derive(Clone, Copy, Eq, PartialEq)]
pub enum Meaning {
    Key,
    FirstName,
    LastName,
    FullName,
    /// Words such as `Terminated`.
    Status,
    /// True for people who work here.
    Active,
    /// True for people who do not.
    Inactive,
    /// Active Directory's bits.
    AccountControl,
    Start,
    End,
    Card,
    Facility,
    Level,
}

/// The usual names, best first, in the form that [`squash`] gives.
fn names(meaning: Meaning) -> &'static str {
    match meaning {
        Meaning::Key => {
            "employeeid workerid employeeno personidexternal personno personnelno personnelid personalno \
             personalnummer pernr persno staffid staffno empid empno emplid associateid personid mitarbeiterno \
             mitarbeiternummer mitarbeiterid payrollno payrollid workerno fileno matricule employeecode empcode eeid \
             userid objectguid id samaccountname uid username"
        }
        Meaning::FirstName => {
            "firstname legalfirstname legalnamefirstname givenname givennames forename forenames vorname prenom first \
             fname preferredfirstname preferrednamefirstname"
        }
        Meaning::LastName => {
            "lastname legallastname legalnamelastname surname familyname sn nachname familienname zuname nom last \
             lname preferredlastname preferrednamelastname"
        }
        Meaning::FullName => {
            "displayname fullname employeename workername legalname preferredname name worker employee mitarbeiter cn"
        }
        Meaning::Status => {
            "status employeestatus workerstatus employmentstatus emplstatus empstatus hrstatus activestatus \
             positionstatus assignmentstatus accountstatus beschaftigungsstatus mitarbeiterstatus statut"
        }
        Meaning::Active => {
            "active isactive activeflag activestatus currentlyactive enabled accountenabled aktiv employed"
        }
        Meaning::Inactive => {
            "disabled isdisabled accountdisabled inactive isinactive terminated isterminated inaktiv gesperrt"
        }
        Meaning::AccountControl => "useraccountcontrol",
        Meaning::Start => {
            "hiredate startdate hired dateofhire datehired mostrecenthiredate lasthiredate employmentstartdate \
             eintritt eintrittsdatum joindate joiningdate dateofjoining datejoined joined commencementdate \
             datestarted started start firstday validfrom gultigab contractstart contractstartdate hiredon \
             originalhiredate"
        }
        Meaning::End => {
            "lastdayofwork lastdayworked lastdateworked lastworkingday lastday terminationdate termdate \
             dateoftermination enddate contractend contractenddate employmentenddate endemploymentdate austritt \
             austrittsdatum leavingdate leavedate dateleft exitdate separationdate expirydate expirationdate expiry \
             expires accountexpires accountexpirationdate validto validuntil gultigbis vertragsende befristetbis end"
        }
        Meaning::Card => {
            "cardno card badgeno badge cardid badgeid accesscard accesscardno accesscardid proxcard proxcardno \
             keycard fob fobno ausweisnummer ausweisno ausweis kartennummer kartenno karte"
        }
        Meaning::Facility => {
            "facilitycode facility cardfacility cardfacilitycode badgefacilitycode fc familyno sitecode anlagencode"
        }
        Meaning::Level => {
            "accesslevel accesslevelid accesslevels accessgroup doorgroup zutrittsprofil zutrittsgruppe level"
        }
    }
}

/// The columns that are named for a meaning, best first.
pub fn find(sample: &Sample, meaning: Meaning) -> Vec<&Column> {
    let rank = |column: &Column| {
        let name = squash(&column.name);
        let bare = ["employee", "worker", "emp", "staff"].iter().find_map(|owner| name.strip_prefix(owner));
        let bare = bare.filter(|_| meaning != Meaning::Key);
        names(meaning).split_whitespace().position(|usual| usual == name || Some(usual) == bare)
    };
    let mut found: Vec<(usize, &Column)> =
        sample.columns.iter().filter_map(|column| Some((rank(column)?, column))).collect();
    // Beside `Vorname`, a German `Name` is the family name.
    if meaning == Meaning::LastName && sample.columns.iter().any(|column| squash(&column.name) == "vorname") {
        found.extend(
            sample.columns.iter().filter(|column| squash(&column.name) == "name").map(|column| (usize::MAX, column)),
        );
    }
    found.sort_by_key(|(rank, _)| *rank);
    found.into_iter().map(|(_, column)| column).collect()
}

/// Only the letters and digits of a name, with one spelling for "number" and without a remark in brackets.
fn squash(name: &str) -> String {
    let name = name.to_lowercase();
    let name = name
        .split('(')
        .next()
        .unwrap_or_default()
        .replace('#', "no")
        .replace('ä', "a")
        .replace('ü', "u")
        .replace('é', "e");
    let letters: String = name.chars().filter(|c| c.is_alphanumeric()).collect();
    let stem = ["number", "num", "nbr", "nr"]
        .iter()
        .find_map(|ending| letters.strip_suffix(ending))
        .filter(|_| letters != "pernr");
    stem.map_or(letters.clone(), |stem| format!("{stem}no"))
}

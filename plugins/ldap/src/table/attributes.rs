//! What is known about attributes and classes by their names alone.

use super::syntax::Syntax;
use crate::entry::Entry;

/// How many values a column takes.
#[derive(Clone, Copy, Eq, PartialEq)]
pub(super) enum Count {
    One,
    Many,
}

const KNOWN: [(Syntax, Count, &str); 10] = [
    (
        Syntax::Text,
        Count::One,
        "uid sn givenName displayName initials mail title department departmentNumber company division manager \
         employeeID employeeNumber employeeType sAMAccountName userPrincipalName distinguishedName name middleName \
         physicalDeliveryOfficeName preferredLanguage uidNumber gidNumber entryUUID",
    ),
    (
        Syntax::Text,
        Count::Many,
        "objectClass memberOf isMemberOf member uniqueMember memberUid directReports proxyAddresses \
         servicePrincipalName otherTelephone otherMobile otherMailbox showInAddressBook dSCorePropagationData",
    ),
    (Syntax::Integer, Count::One, "userAccountControl"),
    (
        Syntax::FileTime,
        Count::One,
        "accountExpires pwdLastSet lastLogon lastLogoff lastLogonTimestamp lockoutTime badPasswordTime",
    ),
    (
        Syntax::GeneralizedTime,
        Count::One,
        "whenCreated whenChanged createTimestamp modifyTimestamp pwdChangedTime pwdAccountLockedTime pwdStartTime \
         pwdEndTime krbPrincipalExpiration loginExpirationTime",
    ),
    (Syntax::Guid, Count::One, "objectGUID mS-DS-ConsistencyGuid msExchMailboxGuid"),
    (Syntax::Sid, Count::One, "objectSid"),
    (Syntax::Sid, Count::Many, "sIDHistory tokenGroups"),
    (Syntax::Binary, Count::One, "thumbnailPhoto logonHours nTSecurityDescriptor"),
    (Syntax::Binary, Count::Many, "jpegPhoto photo userCertificate userSMIMECertificate"),
];

/// Columns that are worked out from an attribute: their name, that attribute, and how.
pub(super) const DERIVED: [(&str, &str, Syntax, Count); 4] = [
    ("disabled", "userAccountControl", Syntax::Disabled, Count::One),
    ("enabled", "userAccountControl", Syntax::Enabled, Count::One),
    ("groups", "memberOf", Syntax::ShortName, Count::Many),
    ("groups", "isMemberOf", Syntax::ShortName, Count::Many),
];

const SECRETS: &str = "userPassword authPassword unicodePwd pwdHistory passwordHistory sambaNTPassword sambaLMPassword \
                       sambaPasswordHistory krbPrincipalKey ipaNTHash userPKCS12 unixUserPassword ms-Mcs-AdmPwd \
                       supplementalCredentials ntPwdHistory lmPwdHistory";

const PEOPLE: &str = "person organizationalPerson inetOrgPerson user posixAccount account";

const NOT_PEOPLE: &str = "organizationalUnit organization organizationalRole domain domainDNS dcObject country locality \
                          container builtinDomain nsContainer group groupOfNames groupOfUniqueNames groupOfURLs \
                          groupOfMembers posixGroup device foreignSecurityPrincipal referral subentry pwdPolicy";

fn lists(names: &str, name: &str) -> bool {
    names.split_ascii_whitespace().any(|listed| listed.eq_ignore_ascii_case(name))
}

pub(super) fn known(name: &str) -> Option<(Syntax, Count)> {
    KNOWN.iter().find(|(.., names)| lists(names, name)).map(|(syntax, count, _)| (*syntax, *count))
}

pub(super) fn is_secret(name: &str) -> bool {
    lists(SECRETS, name)
}

/// Whether its classes say that it is something else. To Active Directory a computer is a kind of person.
pub(super) fn is_no_person(entry: &Entry) -> bool {
    entry.has_class(|class| class.eq_ignore_ascii_case("computer"))
        || (!entry.has_class(|class| lists(PEOPLE, class)) && entry.has_class(|class| lists(NOT_PEOPLE, class)))
}

//! Every tag of a user table. A tag has meaning only within its container: several numbers are used twice.

use Kind::{Boolean, Container, Long, Text, Time, Unused};

/// The container that an element stands in.
#[derive(Clone, Copy, Debug, Eq, PartialEq)]
pub enum Scope {
    Top,
    Users,
    User,
    Levels,
    Level,
    Cards,
    Card,
    AreaGroups,
    AreaGroup,
    Credentials,
    Credential,
}

/// The type of an element's value.
#[derive(Clone, Copy, Debug, Eq, PartialEq)]
pub enum Kind {
    Container(Scope),
    Long,
    Boolean,
    Text,
    Time,
    /// Left over from Protege GX, with no stated type. It is carried along unread.
    Unused,
}

/// What is known about one tag.
#[derive(Clone, Copy, Debug)]
pub struct Tag {
    pub value: u32,
    /// ICT's name without its prefix or, for a child table, the name of the list.
    pub name: &'static str,
    pub kind: Kind,
    inside: &'static [Scope],
}

macro_rules! tags {
    ($($constant:ident = $value:literal, $name:literal, $kind:expr, $($scope:ident)|+;)*) => {
        $(pub const $constant: u32 = $value;)*

        pub static TAGS: [Tag; 112] = [$(Tag { value: $constant, name: $name, kind: $kind, inside: &[$(Scope::$scope),+] },)*];
    };
}

tags! {
    USER_TABLE = 0xC8, "GXT_USERS_TBL", Container(Scope::Users), Top;
    USER = 0xC9, "GXT_USERS_INST", Container(Scope::User), Users;
    RECORD_ID = 0x186A2, "RECORD_ID", Long, User;
    CHILD_RECORD_ID = 0x186A0, "CHILDRECORD_ID", Long, Level | Card | AreaGroup | Credential;
    PARENT_RECORD_ID = 0x186A1, "PARENTRECORD_ID", Long, User | Level | Card | AreaGroup | Credential;
    LEVEL_TABLE = 0x00, "access_levels", Container(Scope::Levels), User;
    LEVEL_ENTRY = 0x01, "GXC_USERACCESSLEVELGROUPDATA_INST", Container(Scope::Level), Levels;
    LEVEL_SITE = 0x64, "SITE", Long, Level;
    LEVEL = 0x65, "USERACCESSLEVEL", Long, Level;
    LEVEL_START = 0x66, "USERACCESSLEVELSTART", Time, Level;
    LEVEL_END = 0x67, "USERACCESSLEVELEND", Time, Level;
    LEVEL_EXPIRES = 0x68, "USERACCESSLEVELEXPIRE", Boolean, Level;
    LEVEL_SCHEDULE = 0x69, "USERACCESSLEVELSCHEDULE", Long, Level;
    CARD_TABLE = 0x02, "cards", Container(Scope::Cards), User;
    CARD_ENTRY = 0x03, "GXC_USERCARDNUMBERGROUPDATA_INST", Container(Scope::Card), Cards;
    CARD_SITE = 0xC8, "SITE", Long, Card;
    CARD_NUMBER = 0xC9, "CARDNUMBER", Text, Card;
    CARD_FACILITY = 0xCA, "FAMILYNUMBER", Text, Card;
    CARD_DISABLED = 0xCB, "CARDDISABLED", Boolean, Card;
    CARD_INACTIVITY_ACTIVE = 0xCD, "INACTIVITYISACTIVE", Unused, Card;
    CARD_INACTIVITY_ACTION = 0xCE, "INACTIVITYACTION", Unused, Card;
    CARD_INACTIVITY_PERIOD = 0xCF, "INACTIVITYPERIOD", Unused, Card;
    CARD_LAST_USED = 0xD0, "LASTUSED", Unused, Card;
    AREA_GROUP_TABLE = 0x04, "area_groups", Container(Scope::AreaGroups), User;
    AREA_GROUP_ENTRY = 0x05, "GXC_USERAREAGROUPDATA_INST", Container(Scope::AreaGroup), AreaGroups;
    AREA_GROUP_SITE = 0x64, "SITE", Long, AreaGroup;
    AREA_GROUP = 0x65, "USERAREAGROUP", Long, AreaGroup;
    CREDENTIAL_TABLE = 0x10, "credentials", Container(Scope::Credentials), User;
    CREDENTIAL_ENTRY = 0x11, "GXC_USERCREDENTIALGROUPDATA_INST", Container(Scope::Credential), Credentials;
    CREDENTIAL_SITE = 0x384, "SITE", Long, Credential;
    CREDENTIAL = 0x385, "CREDENTIAL", Text, Credential;
    CREDENTIAL_TYPE = 0x386, "TYPE", Long, Credential;
    CREDENTIAL_DISABLED = 0x387, "DISABLED", Boolean, Credential;
    LAST_NAME = 0x640001, "LASTNAME", Text, User;
    FIRST_NAME = 0x640002, "FIRSTNAME", Text, User;
    NAME = 0x640003, "NAME", Text, User;
    NAME2 = 0x640004, "NAME2", Text, User;
    USER_ACCESS_LEVEL = 0x640017, "USERACCESSLEVEL", Unused, User;
    LAST_MODIFIED = 0x640018, "LASTMODIFIED", Unused, User;
    SHOW_GREETING = 0x64001A, "SHOWAGREETINGMESSAGETOUSER", Boolean, User;
    GO_TO_MENU = 0x64001B, "GODIRECTLYTOTHEMENUONLOGIN", Boolean, User;
    ACKNOWLEDGE_ALARMS = 0x64001C, "USERCANACKNOWLEDGEALARMMEMORY", Boolean, User;
    SHOW_ALARMS = 0x64001D, "SHOWALARMMEMORYONLOGIN", Boolean, User;
    DISARM_PRIMARY_AREA = 0x64001E, "TURNOFFTHEPRIMARYAREAIFUSERHASACCESSONLOGIN", Boolean, User;
    DISARM_USER_AREA = 0x64001F, "TURNOFFTHEUSERAREAONLOGINIFUSERHASACCESS", Boolean, User;
    ACKNOWLEDGE_TROUBLES = 0x640020, "ACKNOWLEDGESYSTEMTROUBLES", Boolean, User;
    SUPER_RIGHTS = 0x640023, "USERHASSUPERRIGHTSANDCANOVERRIDEANTIPASSBACK", Boolean, User;
    CHANGE_OWN_PIN = 0x640024, "USERCANMODIFYTHEIROWNCODE", Boolean, User;
    EXTENDED_DOOR_TIME = 0x640025, "USEROPERATESADAFUNCTION", Boolean, User;
    LOITER_EXPIRY = 0x640026, "USERLOITEREXPIRYCOUNTENABLED", Boolean, User;
    REMOTE_LOGIN = 0x640027, "USERCANLOGINREMOTELY", Boolean, User;
    DURESS_USER = 0x640028, "USERISADURESSUSER", Boolean, User;
    EXPIRY_DATE = 0x64002C, "EXPIRYDATE", Time, User;
    EXPIRY_TIME = 0x64002D, "EXPIRYTIME", Time, User;
    DOOR_GROUP_EXCEPTION = 0x64002E, "DOORGROUPEXCEPTION", Unused, User;
    PIN = 0x64002F, "PINNUMBER", Text, User;
    USER_CARD_NUMBER = 0x640030, "USERCARDNUMBER", Unused, User;
    IMAGE_ID = 0x640031, "IMAGEID", Unused, User;
    MERGE = 0x640032, "MERGE", Unused, User;
    DISABLED = 0x640033, "DISABLEUSER", Boolean, User;
    TRACE = 0x640034, "TRACEUSER", Boolean, User;
    BADGE_NUMBER = 0x640035, "BADGENUMBER", Unused, User;
    BADGE_TYPE = 0x640036, "BADGETYPE", Unused, User;
    SERVICE_NAME = 0x640037, "SERVICENAME", Unused, User;
    SERVICE_NUMBER = 0x640038, "SERVICENUMBER", Unused, User;
    EMPLOYEE_FUNCTION = 0x640039, "EMPLOYEEFUNCTION", Unused, User;
    LICENSE_NUMBER = 0x64003A, "LICENSENUMBER", Unused, User;
    UNION = 0x64003B, "UNION", Unused, User;
    SITE = 0x64003C, "SITE", Unused, User;
    BADGE_PRODUCED = 0x64003D, "DATEOFBADGEPRODUCTION", Unused, User;
    BADGE_EXPIRES = 0x64003E, "EXPIRATIONDATEOFBADGE", Unused, User;
    CUSTOM_FIELD_1 = 0x64003F, "CUSTOMFIELD1", Text, User;
    CUSTOM_FIELD_2 = 0x640040, "CUSTOMFIELD2", Text, User;
    CUSTOM_FIELD_3 = 0x640041, "CUSTOMFIELD3", Text, User;
    CUSTOM_FIELD_4 = 0x640042, "CUSTOMFIELD4", Text, User;
    CUSTOM_FIELD_5 = 0x640043, "CUSTOMFIELD5", Text, User;
    CUSTOM_NOTE_1 = 0x640044, "CUSTOMNOTEFIELD1", Text, User;
    CUSTOM_NOTE_2 = 0x640045, "CUSTOMNOTEFIELD2", Text, User;
    PLAIN_CARD_NUMBER = 0x640046, "CARDNUMBER", Unused, User;
    CARD_TYPE = 0x640047, "CARDTYPE", Unused, User;
    LANGUAGE = 0x640048, "DEFAULTLANGUAGE", Long, User;
    REARM_IN_STAY_MODE = 0x64004A, "REARMAREAINSTAYMODE", Boolean, User;
    USER_AREA = 0x64004B, "USERAREA", Long, User;
    USER_AREA_GROUP = 0x64004C, "USERAREAGROUP", Long, User;
    EXPIRY_VALID = 0x640051, "EXPIRYDATEVALID", Boolean, User;
    START_DATE = 0x640052, "STARTDATE", Time, User;
    START_VALID = 0x640053, "STARTDATEVALID", Boolean, User;
    DUAL_CUSTODY_MASTER = 0x640056, "DUALCUSTODYMASTER", Boolean, User;
    DUAL_CUSTODY_PROVIDER = 0x640057, "DUALCUSTODYPROVIDER", Boolean, User;
    REPORTING_ID = 0x640087, "REPORTINGID", Long, User;
    SALTO_OVERRIDE_PRIVACY = 0x640088, "SALTOOVERRIDEPRIVACY", Unused, User;
    SALTO_OVERRIDE_LOCKDOWN = 0x640089, "SALTOOVERRIDELOCKDOWN", Unused, User;
    SALTO_LOCKDOWN_ENABLED = 0x64008A, "SALTOLOCKDOWNENABLED", Unused, User;
    PIN_PLUS_ONE = 0x64008C, "TREATPINPLUSONEASDURESS", Boolean, User;
    CONDO_ARM_ONLY = 0x64008D, "CONDOUSERCANONLYARM", Boolean, User;
    CONDO_VIEW_MENU = 0x64008E, "CONDOUSERCANVIEWUSERMENU", Boolean, User;
    CONDO_DISARM_ON_BADGE = 0x64008F, "CONDOUSERDISARMONSINGLEBADGE", Boolean, User;
    CONDO_ARM_ON_3_BADGES = 0x640090, "CONDOUSERARMON3BADGE", Boolean, User;
    CONDO_LATCH_TOGGLE = 0x640091, "CONDOUSER3BADGELATCHDOORTOGGLE", Boolean, User;
    CONDO_LATCH_2_HOURS = 0x640092, "CONDOUSER3BADGELATCHDOOR2HOURS", Boolean, User;
    CONDO_LATCH_4_HOURS = 0x640093, "CONDOUSER3BADGELATCHDOOR4HOURS", Boolean, User;
    CONDO_LATCH_8_HOURS = 0x640094, "CONDOUSER3BADGELATCHDOOR8HOURS", Boolean, User;
    PHONE_EXTENSION = 0x640095, "PHONEEXTENSION", Long, User;
    PHONE_EXTENSION_TEXT = 0x640096, "PHONEEXTENSION_STRING", Text, User;
    COMPANY_NAME = 0x640097, "COMPANYNAME", Text, User;
    ELEVATOR_VIP = 0x640098, "HLI_VIP", Boolean, User;
    ELEVATOR_VERTIGO = 0x640099, "HLI_VERTIGO", Boolean, User;
    ELEVATOR_SPLIT_GROUP = 0x64009A, "HLI_SPLIT_GROUP", Boolean, User;
    ELEVATOR_VERTIGO_2 = 0x64009B, "HLI_VERTIGO2", Boolean, User;
    ELEVATOR_CART_SERVICE = 0x64009C, "HLI_CART_SVC", Boolean, User;
    ELEVATOR_CIM_OVERRIDE = 0x64009D, "HLI_CIM_OVERRIDE", Boolean, User;
    PIN_CHANGED_AT = 0x6400A5, "DATEOFLASTPINUPDATE", Time, User;
}

const SCOPES: usize = Scope::Credential as usize + 1;

/// Tells the tags of one scope apart: by their low byte, and by whether they are user fields.
const fn bucket(tag: u32) -> usize {
    (tag & 0xFF | tag >> 13 & 0x100) as usize
}

/// The place in [`TAGS`] for each scope and bucket. The validator looks up every element, so this is a table.
static PLACES: [[u8; 512]; SCOPES] = {
    let mut places = [[u8::MAX; 512]; SCOPES];
    let mut place = 0;
    while place < TAGS.len() {
        let mut each = 0;
        while each < TAGS[place].inside.len() {
            let cell = &mut places[TAGS[place].inside[each] as usize][bucket(TAGS[place].value)];
            assert!(*cell == u8::MAX, "two tags of one scope share a bucket");
            *cell = place as u8;
            each += 1;
        }
        place += 1;
    }
    places
};

/// A tag's place in [`TAGS`] and its description, if it means anything in this scope.
#[inline]
pub fn lookup(scope: Scope, tag: u32) -> Option<(u8, &'static Tag)> {
    let place = PLACES[scope as usize][bucket(tag)];
    TAGS.get(usize::from(place)).filter(|known| known.value == tag).map(|known| (place, known))
}

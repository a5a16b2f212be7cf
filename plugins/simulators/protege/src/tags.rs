//! The controller's tags. A tag has a meaning only within its container, so each has its own list.

use Type::{Flag, List, Long, Text, Time, Unused};

pub(crate) const TABLE: u32 = 0xC8;
pub(crate) const USER: u32 = 0xC9;

/// A container that holds fields.
#[derive(Clone, Copy, Debug, Eq, PartialEq)]
pub(crate) enum Scope {
    User,
    AccessLevel,
    Card,
    AreaGroup,
    Credential,
}

#[derive(Clone, Copy, Debug, Eq, PartialEq)]
pub(crate) enum Type {
    Long,
    Flag,
    Text,
    Time,
    /// A child table. The tag of its entries is its own plus one.
    List(Scope),
    /// Left over from Protege GX, with no stated type.
    Unused,
}

/// Tag, type, and the vendor's name without its prefix.
pub(crate) type Field = (u32, Type, &'static str);

impl Scope {
    /// In ascending order of tag.
    pub(crate) const fn fields(self) -> &'static [Field] {
        match self {
            Self::User => USER_FIELDS,
            Self::AccessLevel => ACCESS_LEVEL_FIELDS,
            Self::Card => CARD_FIELDS,
            Self::AreaGroup => AREA_GROUP_FIELDS,
            Self::Credential => CREDENTIAL_FIELDS,
        }
    }

    pub(crate) fn index(self) -> &'static Index {
        match self {
            Self::User => &const { Index::new(USER_FIELDS) },
            Self::AccessLevel => &const { Index::new(ACCESS_LEVEL_FIELDS) },
            Self::Card => &const { Index::new(CARD_FIELDS) },
            Self::AreaGroup => &const { Index::new(AREA_GROUP_FIELDS) },
            Self::Credential => &const { Index::new(CREDENTIAL_FIELDS) },
        }
    }

    pub(crate) fn by_tag(self, tag: u32) -> Option<&'static Field> {
        self.index().find(tag).map(|(_, field)| field)
    }

    pub(crate) fn by_name(self, name: &str) -> Option<&'static Field> {
        self.fields().iter().find(|field| field.2 == name)
    }

    /// For constants, where an unknown name fails the build.
    pub(crate) const fn tag(self, name: &str) -> u32 {
        let mut position = 0;
        while !self.fields()[position].2.eq_ignore_ascii_case(name) {
            position += 1;
        }
        self.fields()[position].0
    }
}

/// Finds a field by its tag in one step, since a table has thousands of them.
pub(crate) struct Index {
    fields: &'static [Field],
    positions: [u8; 512],
}

impl Index {
    const fn new(fields: &'static [Field]) -> Self {
        assert!(fields.len() <= 128, "the validator has one bit of a u128 for each field");
        let mut positions = [u8::MAX; 512];
        let mut position = 0;
        while position < fields.len() {
            let slot = Self::slot(fields[position].0);
            assert!(positions[slot] == u8::MAX, "two tags share a slot");
            positions[slot] = position as u8;
            position += 1;
        }
        Self { fields, positions }
    }

    /// The low byte, and a bit that sets the tags from 0x640000 apart.
    const fn slot(tag: u32) -> usize {
        ((tag & 0xFF) | ((tag >> 14) & 0x100)) as usize
    }

    /// The field, with its position among those of its scope.
    #[inline]
    pub(crate) fn find(&self, tag: u32) -> Option<(u8, &'static Field)> {
        let position = self.positions[Self::slot(tag)];
        self.fields.get(usize::from(position)).filter(|field| field.0 == tag).map(|field| (position, field))
    }
}

const USER_FIELDS: &[Field] = &[
    (0x00, List(Scope::AccessLevel), "access_levels"),
    (0x02, List(Scope::Card), "cards"),
    (0x04, List(Scope::AreaGroup), "area_groups"),
    (0x10, List(Scope::Credential), "credentials"),
    (0x186A1, Long, "PARENTRECORD_ID"),
    (0x186A2, Long, "RECORD_ID"),
    (0x640001, Text, "LASTNAME"),
    (0x640002, Text, "FIRSTNAME"),
    (0x640003, Text, "NAME"),
    (0x640004, Text, "NAME2"),
    (0x640017, Unused, "USERACCESSLEVEL"),
    (0x640018, Unused, "LASTMODIFIED"),
    (0x64001A, Flag, "SHOWAGREETINGMESSAGETOUSER"),
    (0x64001B, Flag, "GODIRECTLYTOTHEMENUONLOGIN"),
    (0x64001C, Flag, "USERCANACKNOWLEDGEALARMMEMORY"),
    (0x64001D, Flag, "SHOWALARMMEMORYONLOGIN"),
    (0x64001E, Flag, "TURNOFFTHEPRIMARYAREAIFUSERHASACCESSONLOGIN"),
    (0x64001F, Flag, "TURNOFFTHEUSERAREAONLOGINIFUSERHASACCESS"),
    (0x640020, Flag, "ACKNOWLEDGESYSTEMTROUBLES"),
    (0x640023, Flag, "USERHASSUPERRIGHTSANDCANOVERRIDEANTIPASSBACK"),
    (0x640024, Flag, "USERCANMODIFYTHEIROWNCODE"),
    (0x640025, Flag, "USEROPERATESADAFUNCTION"),
    (0x640026, Flag, "USERLOITEREXPIRYCOUNTENABLED"),
    (0x640027, Flag, "USERCANLOGINREMOTELY"),
    (0x640028, Flag, "USERISADURESSUSER"),
    (0x64002C, Time, "EXPIRYDATE"),
    (0x64002D, Time, "EXPIRYTIME"),
    (0x64002E, Unused, "DOORGROUPEXCEPTION"),
    (0x64002F, Text, "PINNUMBER"),
    (0x640030, Unused, "USERCARDNUMBER"),
    (0x640031, Unused, "IMAGEID"),
    (0x640032, Unused, "MERGE"),
    (0x640033, Flag, "DISABLEUSER"),
    (0x640034, Flag, "TRACEUSER"),
    (0x640035, Unused, "BADGENUMBER"),
    (0x640036, Unused, "BADGETYPE"),
    (0x640037, Unused, "SERVICENAME"),
    (0x640038, Unused, "SERVICENUMBER"),
    (0x640039, Unused, "EMPLOYEEFUNCTION"),
    (0x64003A, Unused, "LICENSENUMBER"),
    (0x64003B, Unused, "UNION"),
    (0x64003C, Unused, "SITE"),
    (0x64003D, Unused, "DATEOFBADGEPRODUCTION"),
    (0x64003E, Unused, "EXPIRATIONDATEOFBADGE"),
    (0x64003F, Text, "CUSTOMFIELD1"),
    (0x640040, Text, "CUSTOMFIELD2"),
    (0x640041, Text, "CUSTOMFIELD3"),
    (0x640042, Text, "CUSTOMFIELD4"),
    (0x640043, Text, "CUSTOMFIELD5"),
    (0x640044, Text, "CUSTOMNOTEFIELD1"),
    (0x640045, Text, "CUSTOMNOTEFIELD2"),
    (0x640046, Unused, "CARDNUMBER"),
    (0x640047, Unused, "CARDTYPE"),
    (0x640048, Long, "DEFAULTLANGUAGE"),
    (0x64004A, Flag, "REARMAREAINSTAYMODE"),
    (0x64004B, Long, "USERAREA"),
    (0x64004C, Long, "USERAREAGROUP"),
    (0x640051, Flag, "EXPIRYDATEVALID"),
    (0x640052, Time, "STARTDATE"),
    (0x640053, Flag, "STARTDATEVALID"),
    (0x640056, Flag, "DUALCUSTODYMASTER"),
    (0x640057, Flag, "DUALCUSTODYPROVIDER"),
    (0x640087, Long, "REPORTINGID"),
    (0x640088, Unused, "SALTOOVERRIDEPRIVACY"),
    (0x640089, Unused, "SALTOOVERRIDELOCKDOWN"),
    (0x64008A, Unused, "SALTOLOCKDOWNENABLED"),
    (0x64008C, Flag, "TREATPINPLUSONEASDURESS"),
    (0x64008D, Flag, "CONDOUSERCANONLYARM"),
    (0x64008E, Flag, "CONDOUSERCANVIEWUSERMENU"),
    (0x64008F, Flag, "CONDOUSERDISARMONSINGLEBADGE"),
    (0x640090, Flag, "CONDOUSERARMON3BADGE"),
    (0x640091, Flag, "CONDOUSER3BADGELATCHDOORTOGGLE"),
    (0x640092, Flag, "CONDOUSER3BADGELATCHDOOR2HOURS"),
    (0x640093, Flag, "CONDOUSER3BADGELATCHDOOR4HOURS"),
    (0x640094, Flag, "CONDOUSER3BADGELATCHDOOR8HOURS"),
    (0x640095, Long, "PHONEEXTENSION"),
    (0x640096, Text, "PHONEEXTENSION_STRING"),
    (0x640097, Text, "COMPANYNAME"),
    (0x640098, Flag, "HLI_VIP"),
    (0x640099, Flag, "HLI_VERTIGO"),
    (0x64009A, Flag, "HLI_SPLIT_GROUP"),
    (0x64009B, Flag, "HLI_VERTIGO2"),
    (0x64009C, Flag, "HLI_CART_SVC"),
    (0x64009D, Flag, "HLI_CIM_OVERRIDE"),
    (0x6400A5, Time, "DATEOFLASTPINUPDATE"),
];

const ACCESS_LEVEL_FIELDS: &[Field] = &[
    (0x64, Long, "SITE"),
    (0x65, Long, "USERACCESSLEVEL"),
    (0x66, Time, "USERACCESSLEVELSTART"),
    (0x67, Time, "USERACCESSLEVELEND"),
    (0x68, Flag, "USERACCESSLEVELEXPIRE"),
    (0x69, Long, "USERACCESSLEVELSCHEDULE"),
    (0x186A0, Long, "CHILDRECORD_ID"),
    (0x186A1, Long, "PARENTRECORD_ID"),
];

const CARD_FIELDS: &[Field] = &[
    (0xC8, Long, "SITE"),
    (0xC9, Text, "CARDNUMBER"),
    (0xCA, Text, "FAMILYNUMBER"),
    (0xCB, Flag, "CARDDISABLED"),
    (0xCD, Unused, "INACTIVITYISACTIVE"),
    (0xCE, Unused, "INACTIVITYACTION"),
    (0xCF, Unused, "INACTIVITYPERIOD"),
    (0xD0, Unused, "LASTUSED"),
    (0x186A0, Long, "CHILDRECORD_ID"),
    (0x186A1, Long, "PARENTRECORD_ID"),
];

const AREA_GROUP_FIELDS: &[Field] = &[
    (0x64, Long, "SITE"),
    (0x65, Long, "USERAREAGROUP"),
    (0x186A0, Long, "CHILDRECORD_ID"),
    (0x186A1, Long, "PARENTRECORD_ID"),
];

const CREDENTIAL_FIELDS: &[Field] = &[
    (0x384, Long, "SITE"),
    (0x385, Text, "CREDENTIAL"),
    (0x386, Long, "TYPE"),
    (0x387, Flag, "DISABLED"),
    (0x186A0, Long, "CHILDRECORD_ID"),
    (0x186A1, Long, "PARENTRECORD_ID"),
];

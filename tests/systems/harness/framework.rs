//! The import of the Visual LANSA Framework, as its manual describes it. It fails on whatever the manual forbids.

use std::collections::{BTreeMap, BTreeSet};

use roxmltree::{Document, Node};

const NUMBERS: [&str; 3] = ["USEQUENCE", "USIGNOFFTIMEOUT", "USIGNONTIMEOUT"];
const ORDER: [&str; 15] = [
    "USEQUENCE",
    "UCAPTION",
    "UHINT",
    "UICONNAME",
    "UUSEROBJECTTYPE",
    "UPASSWORD",
    "UEMAILADDRESS",
    "UTEMPDIRECTORY",
    "UDISABLED",
    "UADMIN",
    "UGROUPUSER",
    "USIGNOFFTIMEOUT",
    "USIGNONTIMEOUT",
    "GROUPS",
    "AUTHORITIES",
];

/// A user or group.
#[derive(Clone, Debug, Default, PartialEq)]
pub struct Entry {
    pub properties: BTreeMap<String, String>,
    pub groups: BTreeSet<String>,
    /// Each as its attributes' values, joined by spaces.
    pub authorities: BTreeSet<String>,
}

impl Entry {
    pub fn get(&self, property: &str) -> &str {
        self.properties.get(property).map_or("", String::as_str)
    }
}

#[derive(Default)]
pub struct Framework(pub BTreeMap<String, Entry>);

fn elements<'a>(node: Node<'a, 'a>) -> impl Iterator<Item = Node<'a, 'a>> {
    node.children()
        .inspect(|child| assert!(child.is_element() || child.text().unwrap().trim().is_empty()))
        .filter(Node::is_element)
}

impl Framework {
    pub fn import(&mut self, xml: &str) {
        let document = Document::parse(xml).unwrap();
        let users = document.root_element().first_element_child().unwrap();
        assert!(document.root_element().has_tag_name("EXTRACT") && users.has_tag_name("USERS"));
        let mut listed = BTreeSet::new();
        for user in elements(users) {
            let profile = user.attribute("UUSERPROFILE").unwrap();
            assert!(user.has_tag_name("USER") && listed.insert(profile), "{profile} is listed twice");
            let earlier = self.0.remove(profile).unwrap_or_default();
            let entry = match user.attribute("ACTION").unwrap() {
                "UPDATE" => self.changed(earlier, user),
                "REPLACE" => self.changed(Entry::default(), user),
                "DELETE" => continue,
                other => panic!("ACTION {other}"),
            };
            self.0.insert(profile.into(), entry);
        }
        match users.attribute("ACTION").unwrap() {
            "REPLACE" => self.0.retain(|profile, _| listed.contains(profile.as_str())),
            other => assert_eq!(other, "UPDATE"),
        }
    }

    fn changed(&self, mut entry: Entry, user: Node<'_, '_>) -> Entry {
        assert!(elements(user).map(|part| ORDER.iter().position(|name| part.has_tag_name(*name)).unwrap()).is_sorted());
        for part in elements(user) {
            let list = match part.tag_name().name() {
                "GROUPS" => &mut entry.groups,
                "AUTHORITIES" => &mut entry.authorities,
                name => {
                    assert_eq!(part.attribute("TYPE") == Some("N"), NUMBERS.contains(&name));
                    assert_eq!(part.has_attribute("LANG"), ["UCAPTION", "UHINT"].contains(&name));
                    entry.properties.insert(name.into(), part.attribute("VALUE").unwrap().into());
                    continue;
                }
            };
            let items: BTreeSet<String> = elements(part).map(|item| self.item(item)).collect();
            *list = match part.attribute("ACTION").unwrap() {
                "UPDATE" => &*list | &items,
                "DELETE" => &*list - &items,
                "REPLACE" => items,
                other => panic!("ACTION {other}"),
            };
        }
        entry
    }

    fn item(&self, item: Node<'_, '_>) -> String {
        let names: Vec<&str> = item.attributes().map(|attribute| attribute.name()).collect();
        let value = item.attribute("VALUE").unwrap();
        match item.attribute("TYPE") {
            None => assert!(
                self.0.get(value).is_some_and(|group| group.get("UGROUPUSER") == "TRUE"),
                "no group {value} yet"
            ),
            Some("COMMAND_REFERENCE") => {
                assert_eq!((&names[1..], value), (&["COMMAND", "OWNER", "OWNTYP", "VALUE"][..], "DISALLOW"))
            }
            Some(kind) => assert_eq!((&names[1..], value == "ALLOW"), (&["OBJECT", "VALUE"][..], kind == "FRAMEWORK")),
        }
        item.attributes().map(|attribute| attribute.value()).collect::<Vec<_>>().join(" ")
    }

    /// The properties of every entry, without passwords.
    pub fn export(&self) -> String {
        let property = |(name, value): (&String, &String)| {
            let value: String = value.chars().map(|c| format!("&#{};", u32::from(c))).collect();
            if name == "UPASSWORD" { String::new() } else { format!("<{name} VALUE=\"{value}\"/>") }
        };
        let user = |(profile, entry): (&String, &Entry)| {
            format!(
                "<USER ACTION=\"UPDATE\" UUSERPROFILE=\"{profile}\">{}</USER>",
                entry.properties.iter().map(property).collect::<String>()
            )
        };
        format!("<EXTRACT><USERS ACTION=\"UPDATE\">{}</USERS></EXTRACT>", self.0.iter().map(user).collect::<String>())
    }
}

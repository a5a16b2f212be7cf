//! The demo's invented company.

const FIRST_NAMES: [&str; 23] = [
    "Aroha", "Ben", "Chloé", "Dmitri", "Esi", "Farid", "Grace", "Hana", "Iñigo", "Jun", "Keira", "Luca", "Mei", "Noor",
    "Oskar", "Priya", "Quinn", "Rangi", "Sofia", "Tomás", "Uma", "Wiremu", "Zoë",
];
const LAST_NAMES: [&str; 29] = [
    "Abara",
    "Brennan",
    "Castillo",
    "Dubois",
    "Eriksen",
    "Fonoti",
    "Gupta",
    "Haddad",
    "Ito",
    "Jansen",
    "Kowalski",
    "Lindqvist",
    "Müller",
    "Ngata",
    "O'Connor",
    "Park",
    "Quist",
    "Rossi",
    "Silva",
    "Tanaka",
    "Ueda",
    "Varga",
    "Walsh",
    "Xu",
    "Yilmaz",
    "Zhang",
    "Novak",
    "Okafor",
    "Parata",
];
const HEADER: &str = "Employee ID,First Name,Last Name,Status,Hire Date,Card,Access\n";

#[derive(Clone)]
pub struct Person {
    pub id: usize,
    pub first_name: &'static str,
    pub last_name: &'static str,
    pub status: &'static str,
    pub hired: String,
    pub card: usize,
    pub access: &'static str,
}

impl Person {
    pub fn invented(number: usize) -> Self {
        Self {
            id: 10_001 + number,
            first_name: FIRST_NAMES[number * 7 % FIRST_NAMES.len()],
            last_name: LAST_NAMES[number * 11 % LAST_NAMES.len()],
            status: "Active",
            hired: format!("{}-{:02}-{:02}", 2012 + number % 13, 1 + number % 12, 1 + number % 28),
            card: 50_001 + number,
            access: ["Offices", "Offices", "Warehouse", "Laboratory"][number % 4],
        }
    }

    pub fn event(&self) -> String {
        let Self { id, first_name, last_name, status, hired, card, access } = self;
        let event = serde_json::json!({
            "employee_id": id, "first_name": first_name, "last_name": last_name, "status": status,
            "hire_date": hired, "card": card, "access": access,
        });
        event.to_string()
    }

    fn line(&self) -> String {
        let Self { id, first_name, last_name, status, hired, card, access } = self;
        format!("{id},{first_name},{last_name},{status},{hired},{card},{access}\n")
    }
}

pub fn csv(people: &[Person]) -> String {
    HEADER.to_owned() + &people.iter().map(Person::line).collect::<String>()
}

/// Two leavers, a marriage, a joiner and a typing mistake.
pub fn next_day(people: &[Person]) -> Vec<Person> {
    let mut next = people.to_vec();
    next[41].status = "Terminated";
    next[102].last_name = "Ngata-Walsh";
    next[250].hired = "2019-02-30".into();
    next.remove(416);
    next.push(Person::invented(people.len()));
    next
}

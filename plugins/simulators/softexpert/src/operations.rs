//! The operations, and the elements that each takes.

use quick_xml::escape::escape;

use crate::import;
use crate::request::Part;
use crate::suite::{Failure, Pair, Suite};

/// The children that an operation allows; `None` if the service has no such operation.
pub fn elements(namespace: &str, operation: &str) -> Option<&'static [&'static str]> {
    Some(match (namespace, operation) {
        ("urn:admin", "importUserV2") => &import::ELEMENTS,
        ("urn:admin", "getUserData") => &["iduser"],
        ("urn:admin", "changeUserStatus") => &["IdUser", "UserStatus"],
        ("urn:admin", "deleteUser" | "deleteUserLeader") => &["ID"],
        ("urn:admin", "addUserDepartment") => &["ID", "IDAREA", "IDFUNC", "FGDEFAULT"],
        ("urn:admin", "deleteUserDepartment") => &["ID", "IDAREA", "IDFUNC"],
        ("urn:admin", "addUserToAccessGroup") => &["IdUser", "IdAccessGroup"],
        ("urn:admin", "deleteUserAccessGroup") => &["USERID", "ID", "IDACCGROUP"],
        ("urn:generic", "addUserToTeam" | "removeUserFromTeam") => &["IDTEAM", "USERS"],
        _ => return None,
    })
}

/// Returns the reply's own elements.
pub fn call(suite: &mut Suite, request: Part<'_>) -> Result<String, Failure> {
    let text = |name| request.text(name);
    let pair: Pair = (text("IDAREA").into(), text("IDFUNC").into());
    let demand = |holds: bool, code, detail| if holds { Ok(()) } else { Err(Failure(code, detail)) };
    match request.name() {
        "importUserV2" => {
            import::import_user(suite, request)?;
            return Ok(format!("<UserID>{}</UserID>", escape(text("UserId"))));
        }
        "getUserData" => return user_data(suite, text("iduser")),
        "changeUserStatus" => {
            demand(!text("UserStatus").is_empty(), 50, "Situação não informada")?;
            demand(["1", "2"].contains(&text("UserStatus")), 51, "A situação deve ser 1 ou 2")?;
            suite.user(text("IdUser"))?.active = text("UserStatus") == "1";
        }
        "deleteUser" => suite.user(text("ID"))?.active = false,
        "deleteUserLeader" => suite.user(text("ID"))?.leader = None,
        "addUserDepartment" => {
            demand(suite.departments.contains_key(&pair.0), 15, "Área não encontrada")?;
            demand(suite.positions.contains_key(&pair.1), 16, "Função não encontrada")?;
            demand(suite.links.contains(&pair), 19, "Área e função não associadas")?;
            let user = suite.user(text("ID"))?;
            if text("FGDEFAULT") == "1" || user.default_pair.is_none() {
                user.default_pair = Some(pair.clone());
            }
            user.pairs.insert(pair);
        }
        "deleteUserDepartment" => {
            let user = suite.user(text("ID"))?;
            demand(user.default_pair.as_ref() != Some(&pair), 69, "Esta é a área padrão do usuário")?;
            demand(user.pairs.remove(&pair), 70, "O usuário não possui esta área e função")?;
        }
        "addUserToAccessGroup" => {
            demand(!text("IdAccessGroup").is_empty(), 55, "Grupo de acesso não informado")?;
            demand(suite.access_groups.contains(text("IdAccessGroup")), 2, "Grupo de acesso não encontrado")?;
            suite.user(text("IdUser"))?.access_groups.insert(text("IdAccessGroup").into());
        }
        "deleteUserAccessGroup" => {
            let id = text(if suite.follows_field_table { "ID" } else { "USERID" });
            demand(suite.user(id)?.access_groups.remove(text("IDACCGROUP")), 72, "O usuário não possui o grupo")?;
        }
        operation => {
            demand(suite.teams.contains(text("IDTEAM")), 0, "Equipe não encontrada")?;
            for id in text("USERS").split(',') {
                let teams = &mut suite.user(id)?.teams;
                _ = if operation == "addUserToTeam" {
                    teams.insert(text("IDTEAM").into())
                } else {
                    teams.remove(text("IDTEAM"))
                };
            }
        }
    }
    Ok("<return>1</return>".into())
}

/// As on a Portuguese installation. It has no status and no access groups.
fn user_data(suite: &mut Suite, id: &str) -> Result<String, Failure> {
    let user = suite.users.get(id).ok_or(Failure(56, "Usuário não cadastrado"))?;
    let element = |name: &str, text: &str| format!("<{name}>{}</{name}>", escape(text));
    let list = |name: &str, items: Vec<(&String, Option<&String>)>| {
        let item = |(id, label): (&String, Option<&String>)| {
            format!(
                "<item>{}{}</item>",
                element(&format!("id{name}"), id),
                element(&format!("nm{name}"), label.unwrap_or(id))
            )
        };
        format!("<{name}>{}</{name}>", items.into_iter().map(item).collect::<String>())
    };
    let parts = [
        element("Usuário", id),
        element("Login", &user.login),
        element("Nome", &user.name),
        element("E-mail", &user.email),
        element("Telefone", user.details.get("UserPhone").map_or("", |phone| phone)),
        list("department", user.pairs.iter().map(|(id, _)| (id, suite.departments.get(id))).collect()),
        list("position", user.pairs.iter().map(|(_, id)| (id, suite.positions.get(id))).collect()),
        list("team", user.teams.iter().map(|id| (id, None)).collect()),
    ];
    Ok(format!("<data><item>{}</item></data>", parts.concat()))
}

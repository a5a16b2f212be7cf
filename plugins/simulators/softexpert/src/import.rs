//! `importUserV2`.

use std::collections::BTreeSet;

use base64::Engine;

use crate::request::Part;
use crate::suite::{Failure, Pair, Suite, User};

pub const ELEMENTS: [&str; 19] = [
    "UserId",
    "UserName",
    "UserLogin",
    "UserPassword",
    "UserCounterSign",
    "UserLanguage",
    "IsActive",
    "IsEnabled",
    "NumMaxConnections",
    "UserPhone",
    "UserEmail",
    "LeaderId",
    "UserPhoto",
    "UserDomainId",
    "DomainId",
    "AccGroupIdArray",
    "DeptPosArray",
    "TeamIdArray",
    "UpdateType",
];
const DETAILS: [&str; 6] = ["UserLanguage", "NumMaxConnections", "UserPhone", "UserPhoto", "UserDomainId", "DomainId"];

pub fn import_user(suite: &mut Suite, request: Part<'_>) -> Result<(), Failure> {
    // Departments come first, and stay even if the user then fails.
    let (pairs, default_pair) = save_pairs(suite, request)?;
    check(suite, request)?;
    let list =
        |name| request.text(name).split(',').filter(|id| !id.is_empty()).map(str::to_owned).collect::<BTreeSet<_>>();
    let (groups, teams) = (list("AccGroupIdArray"), list("TeamIdArray"));
    if !groups.is_subset(&suite.access_groups) {
        return Err(Failure(2, "Grupo de acesso não encontrado"));
    }
    let teams: Vec<String> = teams.intersection(&suite.teams).cloned().collect();
    let user = suite.users.entry(request.text("UserId").into()).or_default();
    if request.text("UpdateType") == "1" {
        (user.access_groups, user.teams, user.pairs, user.default_pair) = Default::default();
    }
    user.access_groups.extend(groups);
    user.teams.extend(teams);
    user.pairs.extend(pairs);
    user.default_pair = user.default_pair.take().or(default_pair);
    overwrite(user, request);
    Ok(())
}

fn overwrite(user: &mut User, request: Part<'_>) {
    let texts = [
        ("UserName", &mut user.name),
        ("UserLogin", &mut user.login),
        ("UserEmail", &mut user.email),
        ("UserPassword", &mut user.password),
        ("UserCounterSign", &mut user.countersign),
    ];
    for (element, stored) in texts.into_iter().filter(|(element, _)| !request.text(element).is_empty()) {
        *stored = request.text(element).into();
    }
    user.active = request.text("IsActive") == "1";
    user.blocked = request.given("IsEnabled").map_or(user.blocked, |inverted| inverted == "1");
    user.leader = request.given("LeaderId").filter(|id| !id.is_empty()).map(str::to_owned).or(user.leader.take());
    user.details.extend(DETAILS.iter().filter_map(|&name| Some((name.to_owned(), request.given(name)?.to_owned()))));
}

fn check(suite: &Suite, request: Part<'_>) -> Result<(), Failure> {
    let [id, login, leader] = ["UserId", "UserLogin", "LeaderId"].map(|name| request.text(name));
    let is_empty = |name| request.text(name).is_empty();
    let login_is_taken = suite.users.iter().any(|(other, user)| other != id && user.login.eq_ignore_ascii_case(login));
    let language = request.given("UserLanguage").map(str::parse::<u8>);
    let photo = base64::engine::general_purpose::STANDARD.decode(request.text("UserPhoto"));
    let rules = [
        (id.is_empty(), 7, "Matrícula não informada"),
        (is_empty("UserName"), 8, "Nome não informado"),
        (login.is_empty(), 6, "Login não informado"),
        (is_empty("UserPassword") && !(suite.keeps_password && suite.users.contains_key(id)), 9, "Senha não informada"),
        (is_empty("UserEmail"), 89, "E-mail não informado"),
        (id.chars().count() > 50 || login.chars().count() > 50, 3, "Campo com mais de 50 caracteres"),
        (login.contains(['"', '\'']), 5, "Login com aspas"),
        (login_is_taken, 4, "Mais de um registro com o mesmo login"),
        (leader == id, 18, "O usuário não pode ser o seu próprio líder"),
        (!leader.is_empty() && !suite.users.contains_key(leader), 11, "Líder não encontrado"),
        (language.is_some_and(|code| !matches!(code, Ok(1..=30))), 60, "Idioma não encontrado"),
        (is_empty("UserDomainId") != is_empty("DomainId"), 0, "Domínio incompleto"),
        (photo.is_err(), 0, "Foto inválida"),
    ];
    rules.into_iter().find(|(broken, ..)| *broken).map_or(Ok(()), |(_, code, detail)| Err(Failure(code, detail)))
}

fn save_pairs(suite: &mut Suite, request: Part<'_>) -> Result<(Vec<Pair>, Option<Pair>), Failure> {
    let items: Vec<Part<'_>> = request.part("DeptPosArray").into_iter().flat_map(Part::parts).collect();
    let flags: Vec<&str> = items.iter().filter_map(|item| item.given("FgDefault")).collect();
    if (!flags.is_empty() && flags.len() != items.len()) || flags.iter().any(|flag| !["1", "2"].contains(flag)) {
        return Err(Failure(0, "FgDefault deve ser 1 ou 2, em todos os itens ou em nenhum"));
    }
    let mut pairs = Vec::new();
    for item in items {
        let pair: Pair = (item.text("DepartmentID").into(), item.text("PositionID").into());
        match (&*pair.0, &*pair.1) {
            ("", _) => return Err(Failure(14, "Área não informada")),
            (_, "") => return Err(Failure(13, "Função não informada")),
            _ => {}
        }
        suite.departments.insert(pair.0.clone(), item.text("DepartmentName").into());
        suite.positions.insert(pair.1.clone(), item.text("PositionName").into());
        suite.links.insert(pair.clone());
        pairs.push(pair);
    }
    let default_pair = pairs.get(flags.iter().position(|flag| *flag == "1").unwrap_or(0)).cloned();
    Ok((pairs, default_pair))
}

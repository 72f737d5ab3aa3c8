//! `gauze grant`: table-wide whitelist rows, made in the database realm.

use gauze_model::{Method, Role, built_in::SYSTEM_REALM, quoted, suggest};

use super::args::GrantArguments;
use crate::{app::App, error::SetupError, instance::Gauze, typed::built_in::whitelist};

/// Checks the arguments before any database is opened, and gives the entity's table.
pub(super) fn table(app: &App, grant: &GrantArguments) -> Result<String, SetupError> {
    let unknown = |what: &str, word: &str, known: Vec<&str>| {
        SetupError::new(format!("there is no {what} {}; {}", quoted(word), suggest(word, known)))
    };
    if app.model().group_tables().all(|table| table != grant.agent_type) {
        app.check_agent_type(&grant.agent_type)?;
    }
    if Role::from_name(&grant.role).is_none() {
        return Err(unknown(
            "role",
            &grant.role,
            Role::ALL.iter().map(|role| role.name()).collect(),
        ));
    }
    if let Some(method) =
        grant.method.iter().find(|word| Method::COMMON.iter().all(|method| method.name() != *word))
    {
        return Err(unknown(
            "method",
            method,
            Method::COMMON.iter().map(|method| method.name()).collect(),
        ));
    }
    let model = app.model();
    let entity = model
        .declared()
        .find(|entity| entity.name == grant.entity)
        .or_else(|| model.by_table(&grant.entity));
    let names = || model.declared().map(|entity| entity.name.as_str()).collect();
    entity
        .map(|entity| entity.table.clone())
        .ok_or_else(|| unknown("entity", &grant.entity, names()))
}

/// Can be repeated: a row that is there already takes the role.
pub(super) async fn grant(
    gauze: &Gauze,
    table: &str,
    grant: &GrantArguments,
) -> crate::error::Result<String> {
    let GrantArguments { agent_type, agent_id, role, .. } = grant;
    let is_wanted = |method: &&str| {
        grant.method.is_empty() || grant.method.iter().any(|wanted| wanted == method)
    };
    let methods: Vec<_> =
        Method::COMMON.iter().map(|method| method.name()).filter(is_wanted).collect();

    let transaction = gauze.trusted().begin().await?;
    for &method in &methods {
        let existing = whitelist::Where::new()
            .agent_type(agent_type)
            .agent_id(*agent_id)
            .entity_type(table)
            .entity_id(None)
            .method(method);
        if whitelist::update(
            &transaction,
            whitelist::Attributes::new().agent_role(role).expires_at(None),
        )
        .where_eq(existing)
        .await?
        .is_empty()
        {
            let row = whitelist::Required {
                realm: SYSTEM_REALM.into(),
                agent_role: role.clone(),
                agent_type: agent_type.clone(),
                agent_id: *agent_id,
                entity_type: table.into(),
                method: method.into(),
            };
            whitelist::create(&transaction, row).await?;
        }
    }
    transaction.commit().await?;
    Ok(format!("{agent_type} {agent_id} is {role} of table {table} for: {}.", methods.join(", ")))
}

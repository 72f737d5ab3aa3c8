//! `share`, `unshare`, `transfer`, `accept_invitation`, `explain_access` and `_access`.

use gauze_model::{
    EVERYONE, Entity, FieldType, List, Method, Model, Role, Value, format_datetime, names::Root,
    one_of, parse_uuid, quoted,
};
use serde_json::Value as Json;
use uuid::Uuid;

use super::{Executor, RequestResult, ResponsePosition, TYPE_NAME, rows::PositionedRow};
use crate::{
    access::{Access, Ancestor, Explanation},
    agent::Agent,
    error::{Error, Result},
    graphql::{
        response::{JsonText, Object, list, null, text},
        schema::names::{
            ACCEPT_INVITATION, ACCESS_TYPE, ANCESTOR_TYPE, EXPLANATION_TYPE, SHARE, UNSHARE,
        },
        selection::Field,
    },
    realm::sharing::{Sharing, Target},
};

pub(super) fn word(given: &Json) -> &str {
    given.as_str().unwrap_or_default()
}

pub(super) fn id(given: &Json) -> Result<Uuid> {
    parse_uuid(word(given)).ok_or_else(|| Error::bad_field("id", FieldType::Uuid.expectation()))
}

fn agent(given: &Json) -> Result<Agent> {
    match (word(&given["type"]), &given["id"]) {
        (EVERYONE, Json::Null) => Ok(Agent::everyone()),
        (_, Json::Null) => {
            Err(Error::bad_field("id", "is needed for every `type` but `*`; give the agent's id"))
        }
        (agent_type, given) => Ok(Agent::new(agent_type, id(given)?)),
    }
}

/// The arguments that `share` has in common with its siblings, which fit their GraphQL types.
pub(super) struct SharingArguments {
    pub target: Target,
    pub methods: Option<Vec<Method>>,
    pub role: Role,
    pub expires_at: Option<Value>,
}

impl SharingArguments {
    pub fn read(model: &Model, arguments: &Json) -> Result<Self> {
        let entity = Target::entity(model, word(&arguments["target"]["table"]))?;
        let methods = arguments["methods"].as_array();
        let methods =
            methods.map(|it| Target::methods(&entity, it.iter().map(word))).transpose()?;
        let role = arguments["role"].as_str().map_or(Ok(Role::Leaf), |word| {
            let roles = one_of(Role::ALL.iter().map(|role| role.name()));
            Role::from_name(word).ok_or_else(|| {
                Error::bad_field("role", format!("cannot be {}; {roles}", quoted(word)))
            })
        })?;
        let expires_at =
            arguments.get("expires_at").map(|given| FieldType::DateTime.parse(given)).transpose();
        let expires_at = expires_at.map_err(|problem| Error::bad_field("expires_at", problem))?;
        let target = Target { entity, id: id(&arguments["target"]["id"])? };
        Ok(Self { target, methods, role, expires_at })
    }
}

pub(super) fn read_change(
    model: &Model,
    name: &str,
    arguments: &Json,
) -> Result<(Target, Agent, Sharing)> {
    let SharingArguments { target, methods, role, expires_at } =
        SharingArguments::read(model, arguments)?;
    let sharing = match name {
        SHARE => Sharing::Share {
            methods: methods.unwrap_or_else(|| vec![Method::Read]),
            role,
            expires_at,
        },
        UNSHARE => Sharing::Unshare { methods, below: arguments["below"] == true },
        _ => Sharing::Transfer,
    };
    Ok((target, agent(arguments.get("with").unwrap_or(&arguments["to"]))?, sharing))
}

impl<'a> Executor<'a> {
    /// Runs a mutation that returns grants.
    pub(super) async fn change_sharing(
        &mut self,
        field: &Field<'a>,
        positions: &[ResponsePosition],
    ) -> RequestResult<Vec<Option<JsonText>>> {
        let execution = self.execution;
        let model = &execution.realm.app().model;
        let mut values = Vec::new();
        for position in positions {
            let arguments = self.arguments(Root::Mutation.name(), &field.first.node);
            let change = async {
                let (realm, arguments) = (&execution.realm, Json::from(arguments?));
                let records = if field.name() == ACCEPT_INVITATION {
                    realm.redeem_invitation(word(&arguments["code"])).await?
                } else {
                    let (target, agent, sharing) = read_change(model, field.name(), &arguments)?;
                    realm.change_sharing(&target, &agent, &sharing).await?
                };
                execution.budget.spend_rows(records.len().max(1)).map(|()| records)
            };
            let records = change
                .await
                .or_else(|error| self.fail(error, field, position).map(|()| Vec::new()))?;
            let path = position.path.key(field.key());
            let rows: Vec<_> = records
                .iter()
                .enumerate()
                .map(|(index, record)| PositionedRow { record, path: path.index(index) })
                .collect();
            values.push(Some(list(
                self.rows(Root::Mutation, model.list(List::White), &field.selections(), &rows)
                    .await?,
            )));
        }
        Ok(values)
    }

    /// The answer is the same in every position, so it is found once.
    pub(super) async fn explain(
        &mut self,
        field: &Field<'a>,
        positions: &[ResponsePosition],
    ) -> RequestResult<Vec<Option<JsonText>>> {
        let realm = &self.execution.realm;
        self.execution.budget.spend_rows(positions.len())?;
        let arguments = self.arguments(Root::Query.name(), &field.first.node);
        let ask = async {
            let arguments = Json::from(arguments?);
            let given = |name: &str| arguments.get(name).filter(|given| !given.is_null());
            let entity = Target::entity(&realm.app().model, word(&arguments["table"]))?;
            let method = Target::method(&entity, "method", word(&arguments["method"]))?;
            let (id, agent) =
                (given("id").map(id).transpose()?, given("agent").map(agent).transpose()?);
            realm.explanation(&entity, id, method, agent).await
        };
        let Explanation { allowed, reason, groups, expires_at, through } = match ask.await {
            Ok(explanation) => explanation,
            Err(error) => {
                return positions
                    .iter()
                    .map(|position| self.fail(error.clone(), field, position).map(|()| None))
                    .collect();
            }
        };
        let fields = self.subfields(EXPLANATION_TYPE, field);
        let value = |part: &Field<'a>| match (part.name(), &through) {
            (TYPE_NAME, _) => self.leaf(EXPLANATION_TYPE),
            ("through", Some(Ancestor { table, id })) => {
                let value =
                    |name: &str| if name == "id" { text(&id.to_string()) } else { text(table) };
                self.scalar_object(ANCESTOR_TYPE, &self.subfields(ANCESTOR_TYPE, part), value)
            }
            (name, _) => {
                let value = match name {
                    "allowed" => text(&allowed),
                    "reason" => text(reason.as_str()),
                    "groups" => list(groups.iter().map(|id| text(&id.to_string()))),
                    "expires_at" => text(&expires_at.as_ref().map(format_datetime)),
                    _ => null(),
                };
                self.execution.budget.spend_bytes(value.len()).map(|()| value)
            }
        };
        let mut objects = vec![Object::default(); positions.len()];
        for part in &fields {
            self.extend(&mut objects, part, self.each(positions, || value(part))?)?;
        }
        Ok(objects.into_iter().map(|object| Some(object.finish())).collect())
    }

    pub(super) async fn abilities(
        &self,
        entity: &Entity,
        rows: &[PositionedRow<'_>],
    ) -> Result<Vec<Access>> {
        let ids: Vec<_> = rows.iter().map(|row| row.record.id).collect();
        self.execution.realm.abilities(entity, &ids).await
    }

    pub(super) fn access(&self, field: &Field<'a>, abilities: &[Access]) -> Result<Vec<JsonText>> {
        let fields = self.subfields(ACCESS_TYPE, field);
        let value = |access: &Access, name: &str| match name {
            "read" => text(&access.read),
            "count" => text(&access.count),
            "update" => text(&access.update),
            "delete" => text(&access.delete),
            "link" => text(&access.link),
            _ => list(access.manage.iter().map(|method| text(method.as_str()))),
        };
        abilities
            .iter()
            .map(|access| self.scalar_object(ACCESS_TYPE, &fields, |name| value(access, name)))
            .collect()
    }
}

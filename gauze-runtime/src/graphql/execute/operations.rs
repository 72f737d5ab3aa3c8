//! A generated operation: one run for all of its positions, and the lists, counts or pages that it gives.

use std::sync::Arc;

use gauze_model::{Entity, names::TypeName};
use indexmap::IndexSet;
use serde_json::{Map, Value as Json};
use uuid::Uuid;

use super::{Executor, RequestResult, ResponsePosition, TYPE_NAME, rows::PositionedRow};
use crate::{
    error::{Error, Result},
    graphql::{
        arguments,
        cursor::{Cursors, parent_label},
        response::{JsonText, Object, Path, list, null, text},
        schema::{
            names::{COUNT_TYPE, page_info_type},
            verb::{Crud, Verb},
        },
        selection::Field,
    },
    query::operation::{Action, Link, Outcome, PageStart, Parents},
};

/// A field's arguments, taken from its cursor if it has one.
struct Call {
    arguments: Map<String, Json>,
    page: Option<PageStart>,
    /// With a cursor: the one parent, or lack of one, that it is good for.
    bound_to: Option<Option<String>>,
}

/// A position in which the operation ran.
struct PositionedOutcome<'s> {
    parent: Option<Uuid>,
    /// Of the field, in that position.
    path: Path,
    outcome: &'s Outcome,
}

impl<'a> Executor<'a> {
    /// `object` is the type that has the field.
    pub(super) async fn operation(
        &mut self,
        (object, field): (&str, &Field<'a>),
        entity: &Arc<Entity>,
        verb: Verb,
        positions: &[ResponsePosition],
        link: Option<&Link>,
    ) -> RequestResult<Vec<JsonText>> {
        let execution = self.execution;
        execution.budget.spend_rows(positions.len())?;
        let model = &execution.realm.app().model;
        let cursors =
            Cursors { key: &execution.cursor_key, operation: field.name(), model, entity };
        let call = match self.call(object, field, verb, &cursors) {
            Ok(call) => call,
            Err(error) => return self.fail_everywhere(&error, field, positions),
        };
        let applies = |position: &ResponsePosition| {
            call.bound_to
                .as_ref()
                .is_none_or(|parent| *parent == parent_label(link, position.parent))
        };
        for position in positions.iter().filter(|position| !applies(position)) {
            self.fail(
                Error::bad_input(
                    "the cursor is from under another row; pass it where it came from",
                ),
                field,
                position,
            )?;
        }
        let live: Vec<ResponsePosition> =
            positions.iter().filter(|position| applies(position)).cloned().collect();
        if live.is_empty() {
            return Ok(vec![null(); positions.len()]);
        }

        let parents: IndexSet<_> = live.iter().map(|position| position.parent).collect();
        let shown = self.shown(field, entity, verb);
        let run = async {
            let mut operation = arguments::operation(model, entity, verb.crud, &call.arguments)?;
            let mut aggregation = None;
            if let Action::Aggregate(asked) = &mut operation.action {
                self.add_measures(field, entity, asked);
                aggregation = Some(asked.clone());
            }
            operation.criteria.page.clone_from(&call.page);
            operation.criteria.shown = Some(shown);
            operation.criteria.parents = link.map(|link| Parents {
                link: link.clone(),
                ids: parents.iter().flatten().copied().collect(),
            });
            let outcomes = execution.realm.run(operation).await?;
            for outcome in &outcomes {
                for page in outcome.previous.iter().chain(&outcome.next) {
                    Cursors::check_key(page, &execution.realm.app().limits)?;
                }
            }
            Ok((outcomes, aggregation))
        };
        let (outcomes, aggregation) = match run.await {
            Ok(result) => result,
            Err(error) => {
                return self
                    .fail_everywhere(&error, field, &live)
                    .map(|_| vec![null(); positions.len()]);
            }
        };
        let answer = |position: &ResponsePosition| {
            Some(PositionedOutcome {
                parent: position.parent,
                path: position.path.key(field.key()),
                outcome: outcomes.get(parents.get_index_of(&position.parent)?)?,
            })
        };
        let answers: Vec<_> = live.iter().filter_map(answer).collect();
        execution.budget.spend_rows(
            answers
                .iter()
                .map(|answer| {
                    (answer.outcome.rows.len() + answer.outcome.groups.len()).saturating_sub(1)
                })
                .sum(),
        )?;

        let values = match verb.crud {
            Crud::Count => self.counts(field, entity, &call, &answers)?,
            _ if let Some(aggregation) = &aggregation => self.groups(
                field,
                entity,
                aggregation,
                answers.iter().map(|it| &it.outcome.groups[..]),
            )?,
            _ if verb.paged => self.pages(field, verb, &call, &cursors, link, &answers).await?,
            _ => {
                self.lists(
                    field,
                    entity,
                    verb,
                    answers.iter().map(|answer| (answer.outcome, answer.path.clone())).collect(),
                )
                .await?
            }
        };
        let mut values = values.into_iter();
        Ok(positions
            .iter()
            .map(|position| applies(position).then(|| values.next()).flatten().unwrap_or_else(null))
            .collect())
    }

    /// The entity's fields that an operation's selection asks for, under any key.
    pub(super) fn shown(&self, field: &Field<'a>, entity: &Entity, verb: Verb) -> Vec<usize> {
        let mut rows = field.selections();
        if verb.paged {
            let parts =
                self.selector().collect(&TypeName::CursorPage(verb.root()).of(&entity.name), &rows);
            rows = parts
                .iter()
                .filter(|part| part.name() == "nodes")
                .flat_map(Field::selections)
                .collect();
        }
        self.shown_of_rows(verb.root(), entity, &rows)
    }

    pub(super) fn fail_everywhere(
        &mut self,
        error: &Error,
        field: &Field<'_>,
        positions: &[ResponsePosition],
    ) -> RequestResult<Vec<JsonText>> {
        positions
            .iter()
            .map(|position| self.fail(error.clone(), field, position).map(|()| null()))
            .collect()
    }

    fn call(
        &self,
        object: &str,
        field: &Field<'_>,
        verb: Verb,
        cursors: &Cursors<'_>,
    ) -> Result<Call> {
        let mut arguments = self.arguments(object, &field.first.node)?;
        arguments.retain(|_, value| !value.is_null());
        if !verb.paged {
            return Ok(Call { arguments, page: None, bound_to: None });
        }
        let Some(cursor) = arguments.shift_remove("cursor") else {
            Cursors::check_size(&arguments)?;
            return Ok(Call { arguments, page: Some(PageStart::Start), bound_to: None });
        };
        if let Some(other) = arguments.keys().next() {
            return Err(Error::bad_input(format!(
                "a cursor carries its own arguments; leave `{other}` out, or start again without the cursor"
            )));
        }
        let decoded = cursors.decode(cursor.as_str().unwrap_or_default())?;
        Ok(Call {
            arguments: decoded.arguments,
            page: Some(decoded.position),
            bound_to: Some(decoded.parent),
        })
    }

    fn counts(
        &self,
        field: &Field<'a>,
        entity: &Entity,
        call: &Call,
        answers: &[PositionedOutcome<'_>],
    ) -> Result<Vec<JsonText>> {
        let labels = arguments::labels(entity, call.arguments.get("count").unwrap_or(&Json::Null))?;
        let fields = self.subfields(COUNT_TYPE, field);
        let entry = |(index, count): (usize, &u64)| {
            let label = labels.get(index).map_or("count(*)", |(_, label)| label);
            self.scalar_object(COUNT_TYPE, &fields, |name| {
                if name == "select" { text(label) } else { text(count) }
            })
        };
        let entries = |answer: &PositionedOutcome<'_>| {
            answer
                .outcome
                .counts
                .iter()
                .enumerate()
                .map(entry)
                .collect::<Result<Vec<_>>>()
                .map(list)
        };
        answers.iter().map(entries).collect()
    }

    /// A list of rows for each outcome. The rows of all of them go down to the next level together.
    async fn lists(
        &mut self,
        field: &Field<'a>,
        entity: &Arc<Entity>,
        verb: Verb,
        outcomes: Vec<(&Outcome, Path)>,
    ) -> RequestResult<Vec<JsonText>> {
        let mut rows = Vec::new();
        for (outcome, path) in &outcomes {
            rows.extend(
                outcome
                    .rows
                    .iter()
                    .enumerate()
                    .map(|(index, record)| PositionedRow { record, path: path.index(index) }),
            );
        }
        let mut written =
            self.rows(verb.root(), entity, &field.selections(), &rows).await?.into_iter();
        Ok(outcomes
            .iter()
            .map(|(outcome, _)| list(written.by_ref().take(outcome.rows.len())))
            .collect())
    }

    async fn pages(
        &mut self,
        field: &Field<'a>,
        verb: Verb,
        call: &Call,
        cursors: &Cursors<'_>,
        link: Option<&Link>,
        answers: &[PositionedOutcome<'_>],
    ) -> RequestResult<Vec<JsonText>> {
        let entity = cursors.entity;
        let page_type = TypeName::CursorPage(verb.root()).of(&entity.name);
        let info_type = page_info_type(self.execution.schema.realm);
        let mut pages = vec![Object::default(); answers.len()];
        for part in self.subfields(&page_type, field) {
            let values = match part.name() {
                TYPE_NAME => {
                    answers.iter().map(|_| self.leaf(&page_type)).collect::<Result<_>>()?
                }
                "nodes" => {
                    self.lists(
                        &part,
                        entity,
                        verb,
                        answers
                            .iter()
                            .map(|answer| (answer.outcome, answer.path.key(part.key())))
                            .collect(),
                    )
                    .await?
                }
                _ => {
                    let fields = self.subfields(info_type, &part);
                    let info = |PositionedOutcome { parent, outcome, .. }: &PositionedOutcome<
                        '_,
                    >| {
                        let encode = |page: &Option<PageStart>| {
                            text(&page.as_ref().map(|page| {
                                cursors.encode(parent_label(link, *parent), &call.arguments, page)
                            }))
                        };
                        self.scalar_object(info_type, &fields, |name| match name {
                            "has_previous_page" => text(&outcome.previous.is_some()),
                            "has_next_page" => text(&outcome.next.is_some()),
                            "previous_cursor" => encode(&outcome.previous),
                            "next_cursor" => encode(&outcome.next),
                            _ => encode(&call.page),
                        })
                    };
                    answers.iter().map(info).collect::<Result<_>>()?
                }
            };
            self.extend(&mut pages, &part, values)?;
        }
        Ok(pages.into_iter().map(Object::finish).collect())
    }
}

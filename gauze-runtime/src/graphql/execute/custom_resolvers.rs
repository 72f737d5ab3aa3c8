//! Fields that async-graphql runs: introspection, and an app's own resolvers.
//!
//! Each gets a document of its own, with variables and fragments put in. What comes back is brought
//! into line with the specification: keys in document order, and null propagated.

use std::{collections::HashMap, sync::Arc};

use async_graphql::{
    ContextSelectionSet, ErrorExtensionValues, Name, PathSegment, Pos, Positioned, Request,
    ServerError, ServerResult, Value as GraphValue,
    parser::types::{
        self as ast, BaseType, DocumentOperations, ExecutableDocument, InlineFragment,
        OperationDefinition, OperationType, Selection, SelectionSet, Type,
    },
};
use gauze_model::{ID, Value, names::Root};
use sea_orm::DbErr;
use serde_json::{Map, Value as Json};

use super::{
    ExecutionContext, Executor, RequestResult, ResponsePosition, TYPE_NAME, rows::PositionedRow,
};
use crate::{
    error::{Code, Error, Result},
    graphql::{
        response::{GraphqlError, JsonText, Object, Path, list, null, text},
        schema::types::Types,
        selection::Field,
    },
    query::operation::ResultRow,
};

/// The key under which every object is asked for its type. It also keeps async-graphql from
/// turning an object whose fields all failed into null.
const TYPE_KEY: &str = "__gauze_type";

impl<'a> Executor<'a> {
    /// The field's value in each position, or `None` where it failed and cannot be null.
    pub(super) async fn resolve_custom(
        &mut self,
        root: Root,
        field: &Field<'a>,
        positions: &[ResponsePosition],
    ) -> RequestResult<Vec<Option<JsonText>>> {
        let execution = self.execution;
        let ty = &execution
            .schema
            .types
            .field(root.name(), field.name())
            .ok_or_else(|| Error::internal("a field passed validation, but is not in the schema"))?
            .ty;
        let document = self.document(root, field);
        let mut values = Vec::new();
        for position in positions {
            execution.budget.spend_rows(1)?;
            let mut value = GraphValue::Null;
            match &document {
                Err(error) => self.fail(error.clone(), field, position)?,
                Ok(document) => {
                    let request =
                        Request::new("").data(execution.realm.clone()).data(Arc::clone(execution));
                    let response =
                        Box::pin(execution.schema.engine.execute(document.clone(), request)).await;
                    for error in response.errors {
                        self.report(from_server_error(error, field, position))?;
                    }
                    if let GraphValue::Object(mut data) = response.data {
                        value = data.swap_remove(field.key()).unwrap_or_default();
                    }
                }
            }
            let value = self.conform(value, ty, &field.selections());
            execution.budget.spend_bytes(value.as_ref().map_or(0, Vec::len))?;
            values.push(value);
        }
        Ok(values)
    }

    fn document(&self, root: Root, field: &Field<'a>) -> Result<ExecutableDocument> {
        let pos = field.pos();
        let operation = OperationDefinition {
            ty: if root == Root::Query { OperationType::Query } else { OperationType::Mutation },
            variable_definitions: Vec::new(),
            directives: Vec::new(),
            selection_set: Positioned::new(
                SelectionSet {
                    items: vec![self.inline_field(
                        root.name(),
                        field.first,
                        &field.selections(),
                    )?],
                },
                pos,
            ),
        };
        Ok(ExecutableDocument {
            operations: DocumentOperations::Single(Positioned::new(operation, pos)),
            fragments: HashMap::new(),
        })
    }

    fn inline_field(
        &self,
        parent: &str,
        field: &Positioned<ast::Field>,
        selections: &[&'a SelectionSet],
    ) -> Result<Positioned<Selection>> {
        let (pos, types) = (field.pos, &self.execution.schema.types);
        let mut arguments = Vec::new();
        for (name, value) in self.arguments(parent, &field.node)? {
            // A large variable can be used many times, and each use is now a copy.
            self.execution.budget.spend_bytes(text(&value).len())?;
            let value = GraphValue::from_json(value).map_err(Error::internal)?.into_value();
            arguments.push((Positioned::new(Name::new(name), pos), Positioned::new(value, pos)));
        }
        let object = types
            .field(parent, &field.node.name.node)
            .map(|definition| Types::name_of(&definition.ty));
        let selection = match object.filter(|object| types.fields(object).is_some()) {
            Some(object) => self.inline_selection(object, selections, pos)?,
            None => SelectionSet::default(),
        };
        let (alias, name) = (field.node.alias.clone(), field.node.name.clone());
        Ok(field_item(
            ast::Field {
                alias,
                name,
                arguments,
                directives: Vec::new(),
                selection_set: Positioned::new(selection, pos),
            },
            pos,
        ))
    }

    fn inline_selection(
        &self,
        parent: &str,
        selections: &[&'a SelectionSet],
        pos: Pos,
    ) -> Result<SelectionSet> {
        let selector = self.selector();
        let mut items = vec![type_item(pos)];
        if selector.types.is_object(parent) {
            for field in selector.collect(parent, selections) {
                items.push(self.inline_field(parent, field.first, &field.selections())?);
            }
            return Ok(SelectionSet { items });
        }
        // Which fragments apply to an interface or a union is known only once it is resolved.
        for item in selections
            .iter()
            .flat_map(|selection| &selection.items)
            .filter(|item| selector.includes(item.node.directives()))
        {
            if let Selection::Field(field) = &item.node {
                items.push(self.inline_field(parent, field, &[&field.node.selection_set.node])?);
            } else if let Some((condition, inner)) = selector.fragment(&item.node) {
                let parent = condition.map_or(parent, |condition| &condition.node.on.node);
                let selection_set =
                    Positioned::new(self.inline_selection(parent, &[inner], pos)?, pos);
                let inline = InlineFragment {
                    type_condition: condition.cloned(),
                    directives: Vec::new(),
                    selection_set,
                };
                items.push(Positioned::new(
                    Selection::InlineFragment(Positioned::new(inline, pos)),
                    pos,
                ));
            }
        }
        Ok(SelectionSet { items })
    }

    /// `None` if the value is null, or has to become null, where its type does not allow that.
    fn conform(
        &self,
        value: GraphValue,
        ty: &Type,
        selections: &[&'a SelectionSet],
    ) -> Option<JsonText> {
        let types = &self.execution.schema.types;
        let written = match (value, &ty.base) {
            (GraphValue::Null, _) => None,
            (GraphValue::List(items), BaseType::List(item)) => items
                .into_iter()
                .map(|value| self.conform(value, item, selections))
                .collect::<Option<Vec<_>>>()
                .map(list),
            (GraphValue::Object(mut values), BaseType::Named(name))
                if types.fields(name).is_some() =>
            {
                let object = match values.get(TYPE_KEY) {
                    Some(GraphValue::String(object)) => object.clone(),
                    _ => name.to_string(),
                };
                let add = |mut written: Object, field: Field<'a>| {
                    let value = values.swap_remove(field.key()).unwrap_or_default();
                    let value = match types.field(&object, field.name()) {
                        Some(definition) => {
                            self.conform(value, &definition.ty, &field.selections())?
                        }
                        None => text(&value),
                    };
                    written.push(field.key(), &value);
                    Some(written)
                };
                self.selector()
                    .collect(&object, selections)
                    .into_iter()
                    .try_fold(Object::default(), add)
                    .map(Object::finish)
            }
            (scalar, _) => Some(text(&scalar)),
        };
        written.or_else(|| ty.nullable.then(null))
    }
}

fn field_item(field: ast::Field, pos: Pos) -> Positioned<Selection> {
    Positioned::new(Selection::Field(Positioned::new(field, pos)), pos)
}

fn type_item(pos: Pos) -> Positioned<Selection> {
    let name = |name| Positioned::new(Name::new(name), pos);
    let selection_set = Positioned::new(SelectionSet::default(), pos);
    field_item(
        ast::Field {
            alias: Some(name(TYPE_KEY)),
            name: name(TYPE_NAME),
            arguments: Vec::new(),
            directives: Vec::new(),
            selection_set,
        },
        pos,
    )
}

/// An error of async-graphql, or of a resolver, as one of ours.
fn from_server_error(
    error: ServerError,
    field: &Field<'_>,
    position: &ResponsePosition,
) -> GraphqlError {
    let coded = match (error.source::<Error>(), error.source::<DbErr>()) {
        (Some(ours), _) => ours.clone(),
        (_, Some(database)) => database.into(),
        // async-graphql has no other mark for an argument that it could not read.
        _ if error.message.starts_with("Failed to parse")
            || error.message.starts_with("Invalid value") =>
        {
            Error::bad_input(&error.message)
        }
        _ => Error::new(Code::Internal, &error.message),
    };
    let mut problem = GraphqlError::at(coded, error.locations);
    problem.path = position.path.steps();
    if error.path.is_empty() {
        problem.path.push(field.key().as_str().into());
    }
    problem.path.extend(error.path.into_iter().map(|step| match step {
        PathSegment::Field(key) => Json::from(key),
        PathSegment::Index(index) => Json::from(index),
    }));
    if let Ok(Json::Object(extensions)) = serde_json::to_value(error.extensions) {
        problem.extensions = extensions;
    }
    problem
}

/// An error in the form that async-graphql passes up. [`from_server_error`] converts it back.
fn server_error(problem: &GraphqlError, context: &ContextSelectionSet<'_>) -> ServerError {
    let mut error = context.set_error_path(
        async_graphql::Error::from(problem.error.clone()).into_server_error(context.item.pos),
    );
    error
        .path
        .extend(problem.path.iter().filter_map(|step| serde_json::from_value(step.clone()).ok()));
    if !problem.locations.is_empty() {
        error.locations.clone_from(&problem.locations);
    }
    error.extensions =
        serde_json::from_value::<ErrorExtensionValues>(problem.extensions.clone().into()).ok();
    error
}

/// Answers the selection on a row that one of the app's resolvers returned.
pub(crate) async fn returned_row(
    entity: &str,
    mut values: Vec<Value>,
    context: &ContextSelectionSet<'_>,
) -> ServerResult<GraphValue> {
    let answer = async {
        let execution: &Arc<ExecutionContext> = context
            .data_opt()
            .ok_or_else(|| Error::internal("a row was returned outside a Gauze request"))?;
        let entity = execution
            .realm
            .app()
            .model
            .entity(entity)
            .filter(|entity| entity.fields.len() == values.len());
        let entity = entity.ok_or_else(|| {
            Error::internal("a resolver returned a row of an entity that is not the app's")
        })?;
        // The resolver may have read the row in the database realm.
        execution.realm.mask(entity, &mut values)?;
        execution.budget.spend_rows(1)?;

        let record =
            ResultRow { id: values[ID].as_uuid().unwrap_or_default(), values: Some(values) };
        let mut executor = Executor {
            execution,
            fragments: &HashMap::new(),
            variables: &Map::new(),
            errors: Vec::new(),
        };
        let row = executor
            .rows(
                Root::Query,
                entity,
                &[&context.item.node],
                &[PositionedRow { record: &record, path: Path::default() }],
            )
            .await?
            .concat();
        for problem in &executor.errors {
            context.add_error(server_error(problem, context));
        }
        execution.budget.refund_bytes(row.len());
        Ok(serde_json::from_slice(&row).map_err(Error::internal)?)
    };
    Box::pin(answer).await.map_err(|problem: GraphqlError| server_error(&problem, context))
}

//! From a request's text to a document that is safe to walk and known to be valid.
//!
//! Each step protects the next: `scan` bounds nesting before the parser can overflow its stack,
//! `size` bounds what fragments expand to, and `check` catches what the library's validator misses
//! or panics on.

mod cache;
mod check;
mod scan;
mod size;
mod strings;

use async_graphql::{
    Name, Pos, Positioned, Request,
    parser::{
        self,
        types::{
            Directive, DocumentOperations, ExecutableDocument, InlineFragment, OperationDefinition,
            Selection, SelectionSet,
        },
    },
};
use gauze_model::{one_of, quoted};
use serde_json::{Map, Value as Json};

pub(super) use self::cache::DocumentCache;
pub(crate) use self::cache::Source;
use self::check::Conditions;
use super::{Problem, Rounded, input::Literal, schema::Schema, selection::Fragments};
use crate::{Code, Error, Limits, Result};

/// More errors than this tell a client nothing new.
const MOST_PROBLEMS: usize = 50;

pub(super) struct Document {
    /// In document order.
    pub operations: Vec<(Option<Name>, Positioned<OperationDefinition>)>,
    pub fragments: Fragments,
    /// For each operation, its variables that stand in a `@skip` or an `@include`.
    conditions: Vec<Conditions>,
}

fn invalid(message: impl Into<String>, locations: impl IntoIterator<Item = Pos>) -> Problem {
    Problem::at(Error::new(Code::ValidationFailed, message), locations)
}

impl Document {
    async fn read(text: &str, schema: &Schema, limits: &Limits) -> Result<Self, Vec<Problem>> {
        let (parsed, rounded) = parse(text, limits).map_err(|problem| vec![problem])?;
        let mut operations: Vec<_> = parsed
            .operations
            .iter()
            .map(|(name, operation)| (name.cloned(), operation.clone()))
            .collect();
        operations.sort_by_key(|(_, operation)| operation.pos);
        let mut document =
            Self { operations, fragments: parsed.fragments.clone(), conditions: Vec::new() };
        document.conditions = size::check(&document, limits)
            .and_then(|()| check::check(&document, &schema.types, &rounded))
            .map_err(|problem| vec![problem])?;

        let mut request = Request::new("");
        request.operation_name =
            document.operations.first().and_then(|(name, _)| name.as_ref()).map(Name::to_string);
        let mut errors = schema.library.execute(with_nothing_to_run(parsed), request).await.errors;
        if errors.is_empty() {
            return Ok(document);
        }
        // The library walks hash maps; the same document should get the same answer.
        errors.sort_by(|left, right| {
            (&left.locations, &left.message).cmp(&(&right.locations, &right.message))
        });
        Err(errors
            .into_iter()
            .take(MOST_PROBLEMS)
            .map(|error| invalid(error.message, error.locations))
            .collect())
    }

    /// A variable with a default may stand for a `Boolean!`, and still be null. Taken as false, it
    /// would run a field that was to be skipped.
    pub fn check_conditions(
        &self,
        operation: usize,
        variables: &Map<String, Json>,
    ) -> Result<(), Problem> {
        let is_null = |name: &Name| variables.get(name.as_str()).is_some_and(Json::is_null);
        let Some((name, pos)) = self.conditions[operation].iter().find(|(name, _)| is_null(name))
        else {
            return Ok(());
        };
        let message = format!(
            "variable `${name}` is null, and decides a `@skip` or an `@include`; give true or false, or leave it out"
        );
        Err(Problem::at(Error::bad_input(message), [*pos]))
    }

    /// The position of the operation to run.
    pub fn choose(&self, name: Option<&str>) -> Result<usize> {
        let problem = match name {
            None if self.operations.len() == 1 => return Ok(0),
            None => "the document has several operations, so it needs `operationName`".to_owned(),
            Some(name) => {
                match self.operations.iter().position(|(own, _)| own.as_deref() == Some(name)) {
                    Some(position) => return Ok(position),
                    None => format!("the document has no operation {}", quoted(name)),
                }
            }
        };
        let names =
            self.operations.iter().filter_map(|(name, _)| name.as_deref()).take(MOST_PROBLEMS);
        Err(Error::new(Code::ValidationFailed, format!("{problem}; {}", one_of(names))))
    }
}

fn parse(text: &str, limits: &Limits) -> Result<(ExecutableDocument, Rounded), Problem> {
    let scanned = scan::scan(text, limits)?;
    let mut document = parser::parse_query(&scanned.text).map_err(|error| match &error {
        parser::Error::Syntax { message, .. } if message.starts_with("invalid number") => {
            Problem::at(
                Error::bad_input("a number is too large to be finite; use a smaller one"),
                error.positions(),
            )
        }
        parser::Error::Syntax { message, .. } => {
            // The parser draws the whole line, which may be megabytes, above what it expected.
            let expected = message.rsplit("= ").next().unwrap_or_default();
            Problem::at(
                Error::new(
                    Code::ParseFailed,
                    format!("the document is not valid GraphQL: {expected}; look for a missing bracket, colon or double quote at that place"),
                ),
                error.positions(),
            )
        }
        parser::Error::MissingOperation => Error::new(
            Code::ValidationFailed,
            "the document has no operation; add a query or a mutation",
        )
        .into(),
        parser::Error::RecursionLimitExceeded => limits.nested_too_deep().into(),
        _ => invalid(error.to_string(), error.positions()),
    })?;
    scanned.restore(&mut document);
    Ok((document, scanned.rounded))
}

/// The library validates only on its way to running. Under `@skip` it validates all, and runs nothing.
fn with_nothing_to_run(mut document: ExecutableDocument) -> ExecutableDocument {
    for fragment in document.fragments.values_mut() {
        expose_directives(&mut fragment.node.selection_set.node);
    }
    for operation in operations_mut(&mut document.operations) {
        let (pos, selection) = (operation.selection_set.pos, &mut operation.selection_set.node);
        expose_directives(selection);
        let condition =
            (Positioned::new(Name::new("if"), pos), Positioned::new(Literal::Boolean(true), pos));
        let skip =
            Directive { name: Positioned::new(Name::new("skip"), pos), arguments: vec![condition] };
        let items = std::mem::take(&mut selection.items);
        selection.items.push(under(vec![Positioned::new(skip, pos)], items, pos));
    }
    document
}

/// The library's validator passes over `__typename`, directives and all, so they move to a fragment around it.
fn expose_directives(selection: &mut SelectionSet) {
    for item in &mut selection.items {
        match &mut item.node {
            Selection::Field(field)
                if field.node.name.node == "__typename" && !field.node.directives.is_empty() =>
            {
                let directives = std::mem::take(&mut field.node.directives);
                *item = under(directives, vec![item.clone()], item.pos);
            }
            Selection::Field(field) => expose_directives(&mut field.node.selection_set.node),
            Selection::InlineFragment(inline) => {
                expose_directives(&mut inline.node.selection_set.node)
            }
            Selection::FragmentSpread(_) => {}
        }
    }
}

/// An inline fragment with these directives.
fn under(
    directives: Vec<Positioned<Directive>>,
    items: Vec<Positioned<Selection>>,
    pos: Pos,
) -> Positioned<Selection> {
    let selection_set = Positioned::new(SelectionSet { items }, pos);
    let fragment = InlineFragment { type_condition: None, directives, selection_set };
    Positioned::new(Selection::InlineFragment(Positioned::new(fragment, pos)), pos)
}

fn operations_mut(operations: &mut DocumentOperations) -> Vec<&mut OperationDefinition> {
    match operations {
        DocumentOperations::Single(only) => vec![&mut only.node],
        DocumentOperations::Multiple(named) => {
            named.values_mut().map(|operation| &mut operation.node).collect()
        }
    }
}

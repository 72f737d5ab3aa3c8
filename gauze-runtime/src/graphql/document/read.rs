//! From a request's text to a document that is safe to walk and known to be valid.
//!
//! Each step protects the next: `scan` bounds nesting before the parser can overflow its stack,
//! `size` bounds what fragments expand to, and `check` catches what async-graphql's validator misses
//! or panics on.

use async_graphql::{
    Name, Pos, Positioned, Request,
    parser::{
        self,
        types::{Directive, ExecutableDocument, InlineFragment, Selection, SelectionSet},
    },
};

use super::{Document, MAX_ERRORS, check, invalid, operations_mut, scan, size};
use crate::{
    error::{Code, Error, Result},
    graphql::{input::Literal, response::GraphqlError, rounded::RoundedNumbers, schema::Schema},
    limits::Limits,
};

/// What async-graphql says once it has found nothing wrong with a subscription, and comes to run it.
const VALID_SUBSCRIPTION: &str = "Subscriptions are not supported on this transport.";

pub(super) async fn read(
    text: &str,
    schema: &Schema,
    limits: &Limits,
) -> Result<Document, Vec<GraphqlError>> {
    let (parsed, rounded) = parse(text, limits).map_err(|problem| vec![problem])?;
    let mut operations: Vec<_> = parsed
        .operations
        .iter()
        .map(|(name, operation)| (name.cloned(), operation.clone()))
        .collect();
    operations.sort_by_key(|(_, operation)| operation.pos);
    let mut document = Document {
        operations,
        fragments: parsed.fragments.clone(),
        conditions: Vec::new(),
        text_bytes: text.len(),
    };
    document.conditions = size::check(&document, limits)
        .and_then(|()| check::check(&document, schema, &rounded))
        .map_err(|problem| vec![problem])?;

    let mut request = Request::new("");
    request.operation_name =
        document.operations.first().and_then(|(name, _)| name.as_ref()).map(Name::to_string);
    let mut errors = schema.engine.execute(with_nothing_to_run(parsed), request).await.errors;
    errors.retain(|error| error.message != VALID_SUBSCRIPTION);
    if errors.is_empty() {
        return Ok(document);
    }
    // async-graphql walks hash maps; the same document should get the same answer.
    errors.sort_by(|left, right| {
        (&left.locations, &left.message).cmp(&(&right.locations, &right.message))
    });
    Err(errors
        .into_iter()
        .take(MAX_ERRORS)
        .map(|error| invalid(error.message, error.locations))
        .collect())
}

fn parse(
    text: &str,
    limits: &Limits,
) -> Result<(ExecutableDocument, RoundedNumbers), GraphqlError> {
    let scanned = scan::scan(text, limits)?;
    let mut document = parser::parse_query(&scanned.text).map_err(|error| match &error {
        parser::Error::Syntax { message, .. } if message.starts_with("invalid number") => {
            GraphqlError::at(
                Error::bad_input("a number is too large to be finite; use a smaller one"),
                error.positions(),
            )
        }
        parser::Error::Syntax { message, .. } => {
            // The parser draws the whole line, which may be megabytes, above what it expected.
            let expected = message.rsplit("= ").next().unwrap_or_default();
            GraphqlError::at(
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

/// async-graphql validates only on its way to running. Under `@skip` it validates all, and runs nothing.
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

/// async-graphql's validator passes over `__typename`, directives and all, so they move to a fragment around it.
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

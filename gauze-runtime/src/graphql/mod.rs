//! GraphQL: from a request to operations, and from their outcomes to a response.
//!
//! async-graphql parses, validates, introspects and runs an app's own resolvers. The generated
//! fields are run here instead, level by level, because they need what it does not give: one
//! statement for all parents, mutations strictly in order, and absent variables that stay absent.

mod arguments;
pub mod bridge;
mod cursor;
mod document;
mod execute;
mod input;
mod response;
mod rounded;
mod schema;
mod selection;

use std::sync::Arc;

use async_graphql::parser::types::{OperationType, SelectionSet};
use serde_json::{Map, Value as Json};

pub(crate) use self::{
    cursor::CursorKey,
    document::Source,
    response::{Problem, Response},
    rounded::Rounded,
    schema::{Resolver, Resolvers, sdl},
};
use self::{
    document::{Document, DocumentCache},
    input::Coercion,
    schema::Schema,
};
use crate::{App, Realm, RealmKind, store::Watch};

/// What a client asks for.
#[derive(Debug)]
pub(crate) struct Request {
    pub source: Source,
    pub operation_name: Option<String>,
    pub variables: Map<String, Json>,
    /// Among the variables.
    pub rounded: Rounded,
}

/// Serves one realm's schema.
pub(crate) struct Service {
    app: App,
    schema: Arc<Schema>,
    documents: DocumentCache,
    cursor_key: CursorKey,
}

/// A request that has passed every check that needs no database.
pub(crate) struct Prepared {
    document: Arc<Document>,
    operation: usize,
    variables: Map<String, Json>,
}

impl Prepared {
    pub fn name(&self) -> Option<&async_graphql::Name> {
        self.document.operations[self.operation].0.as_ref()
    }

    fn selection(&self) -> &SelectionSet {
        &self.document.operations[self.operation].1.node.selection_set.node
    }

    pub fn is_mutation(&self) -> bool {
        self.document.operations[self.operation].1.node.ty == OperationType::Mutation
    }
}

impl Service {
    pub fn new(app: &App, realm: RealmKind, cursor_key: CursorKey) -> Self {
        Self {
            app: app.clone(),
            schema: Arc::new(Schema::new(app, realm)),
            documents: DocumentCache::default(),
            cursor_key,
        }
    }

    pub async fn prepare(&self, request: Request) -> Result<Prepared, Vec<Problem>> {
        let limits = self.app.limits();
        let document = self.documents.get(request.source, &self.schema, limits).await?;
        let operation = document
            .choose(request.operation_name.as_deref())
            .map_err(|error| vec![error.into()])?;
        let definitions = &document.operations[operation].1.node.variable_definitions;
        let coercion = Coercion { types: &self.schema.types, rounded: &request.rounded };
        let variables =
            coercion.variables(definitions, request.variables).map_err(|problem| vec![problem])?;
        document.check_conditions(operation, &variables).map_err(|problem| vec![problem])?;
        Ok(Prepared { document, operation, variables })
    }

    pub async fn execute(&self, prepared: &Prepared, realm: Realm, watch: &Watch) -> Response {
        execute::request(self, prepared, realm, watch).await
    }
}

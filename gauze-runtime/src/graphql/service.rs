//! One realm's schema, and the checks on a request that need no database.

use std::sync::Arc;

use async_graphql::parser::types::{OperationType, SelectionSet};
use serde_json::{Map, Value as Json};

use super::{
    cursor::CursorKey,
    document::{
        Document,
        cache::{DocumentCache, Source},
    },
    input::Coercion,
    response::GraphqlError,
    rounded::RoundedNumbers,
    schema::Schema,
};
use crate::config::AppConfig;

/// What a client asks for.
#[derive(Debug)]
pub(crate) struct Request {
    pub source: Source,
    pub operation_name: Option<String>,
    pub variables: Map<String, Json>,
    /// Among the variables.
    pub rounded: RoundedNumbers,
}

/// Serves one realm's schema.
pub(crate) struct Service {
    pub(super) app: Arc<AppConfig>,
    pub(super) schema: Arc<Schema>,
    documents: DocumentCache,
    pub(super) cursor_key: CursorKey,
    /// Whether the app has hooks or resolvers.
    pub(super) has_own_code: bool,
}

/// A request that has passed every check that needs no database.
pub(crate) struct Prepared {
    pub(super) document: Arc<Document>,
    operation: usize,
    pub(super) variables: Map<String, Json>,
}

impl Prepared {
    pub fn name(&self) -> Option<&async_graphql::Name> {
        self.document.operations[self.operation].0.as_ref()
    }

    pub(super) fn selection(&self) -> &SelectionSet {
        &self.document.operations[self.operation].1.node.selection_set.node
    }

    pub fn is_mutation(&self) -> bool {
        self.document.operations[self.operation].1.node.ty == OperationType::Mutation
    }
}

impl Service {
    pub fn new(
        app: Arc<AppConfig>,
        schema: Schema,
        cursor_key: CursorKey,
        has_own_code: bool,
    ) -> Self {
        Self {
            app,
            schema: Arc::new(schema),
            documents: DocumentCache::default(),
            cursor_key,
            has_own_code,
        }
    }

    pub async fn prepare(&self, request: Request) -> Result<Prepared, Vec<GraphqlError>> {
        let limits = &self.app.limits;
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
}

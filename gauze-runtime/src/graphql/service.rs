//! One realm's schema, and the checks on a request that need no database.

use std::sync::Arc;

use async_graphql::parser::types::{OperationType, SelectionSet};
use gauze_model::names::Root;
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
    schema::{
        Schema,
        names::{SIGN_OUT, SUBSCRIPTION_TYPE},
    },
    selection::Selector,
};
use crate::{config::AppConfig, error::Error, realm::RealmKind};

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

    pub fn is_subscription(&self) -> bool {
        self.document.operations[self.operation].1.node.ty == OperationType::Subscription
    }

    /// Each run of a subscription is a query.
    pub(super) fn root(&self) -> Root {
        if self.is_mutation() { Root::Mutation } else { Root::Query }
    }

    /// The type that has the fields at its top.
    pub(super) fn root_type(&self) -> &'static str {
        if self.is_subscription() { SUBSCRIPTION_TYPE } else { self.root().name() }
    }

    /// The size of its document and its variables, as text.
    #[cfg(feature = "live")]
    pub fn text_bytes(&self) -> usize {
        self.document.text_bytes + super::response::text(&self.variables).len()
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
        let prepared = Prepared { document, operation, variables };
        if self.schema.realm == RealmKind::Environment {
            self.check_costly_calls(&prepared).map_err(|error| vec![error.into()])?;
        }
        Ok(prepared)
    }

    /// With aliases, one request could otherwise try thousands of passwords.
    fn check_costly_calls(&self, prepared: &Prepared) -> Result<(), Error> {
        let is_costly = |name: &&str| *name != SIGN_OUT && !name.starts_with("__");
        if prepared.is_mutation() && self.root_fields(prepared).filter(is_costly).count() > 1 {
            return Err(Error::limit_exceeded(
                "a request can have one call that takes a password or sends a mail; send each by itself",
            ));
        }
        Ok(())
    }

    /// An app's own resolver may write even in a query.
    pub fn only_reads(&self, prepared: &Prepared) -> bool {
        !prepared.is_mutation() && !self.has_own_code
    }

    pub(super) fn selector<'a>(&'a self, prepared: &'a Prepared) -> Selector<'a> {
        Selector {
            types: &self.schema.types,
            fragments: &prepared.document.fragments,
            variables: Some(&prepared.variables),
        }
    }

    /// The name of each field that the request runs at its top.
    pub(super) fn root_fields<'a>(
        &'a self,
        prepared: &'a Prepared,
    ) -> impl Iterator<Item = &'a str> {
        let fields = self.selector(prepared).collect(prepared.root_type(), &[prepared.selection()]);
        fields.into_iter().map(|field| field.name())
    }
}

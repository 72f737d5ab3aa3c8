//! An app's own code, run around each write.

use std::marker::PhantomData;

use futures_util::future::BoxFuture;

use crate::{
    error::Result,
    realm::{AnyHooks, Realm, database::Event},
    typed::{Entity, generated::Attributes, row_of},
};

/// Code that runs before and after each row of `E` is created, updated or deleted.
///
/// Hooks fire in both realms and on every path: GraphQL, nested fields and typed calls. They run
/// after the access checks and inside the transaction, so an error from one keeps nothing. `realm`
/// is the caller's handle. The rows are whole, gated fields included, and a hook may set any field.
/// Values are held to their bounds after the `before` hooks.
///
/// Write the methods as `async fn`, and register the type with
/// [`AppBuilder::hooks`](crate::AppBuilder::hooks).
#[allow(unused_variables)]
pub trait Hooks<E: Entity>: Send + Sync + 'static {
    /// `attributes` are those given, with defaults filled in.
    fn before_create(
        &self,
        realm: &Realm,
        attributes: &mut E::Attributes,
    ) -> impl Future<Output = Result<()>> + Send {
        async { Ok(()) }
    }

    /// The row has its owner by now, and the edge of a nested create.
    fn after_create(&self, realm: &Realm, row: &E::Row) -> impl Future<Output = Result<()>> + Send {
        async { Ok(()) }
    }

    /// Edits to `changes` apply to this row alone.
    fn before_update(
        &self,
        realm: &Realm,
        row: &E::Row,
        changes: &mut E::Attributes,
    ) -> impl Future<Output = Result<()>> + Send {
        async { Ok(()) }
    }

    /// Gets the row as it was, and as it is.
    fn after_update(
        &self,
        realm: &Realm,
        before: &E::Row,
        after: &E::Row,
    ) -> impl Future<Output = Result<()>> + Send {
        async { Ok(()) }
    }

    /// The row's edges and access rows are still there.
    fn before_delete(
        &self,
        realm: &Realm,
        row: &E::Row,
    ) -> impl Future<Output = Result<()>> + Send {
        async { Ok(()) }
    }

    /// Gets the row as it was.
    fn after_delete(&self, realm: &Realm, row: &E::Row) -> impl Future<Output = Result<()>> + Send {
        async { Ok(()) }
    }
}

pub(crate) struct TypedHooks<E, H>(pub H, pub PhantomData<fn() -> E>);

impl<E: Entity, H: Hooks<E>> AnyHooks for TypedHooks<E, H> {
    fn notify<'a>(
        &'a self,
        realm: &'a Realm,
        event: &'a mut Event<'_>,
    ) -> BoxFuture<'a, Result<()>> {
        let Self(hooks, _) = self;
        let typed = |row: &[_]| row_of::<E>(row.to_vec());
        Box::pin(async move {
            match event {
                Event::BeforeCreate(values) => {
                    let mut attributes = E::Attributes::from_values(std::mem::take(values))?;
                    hooks.before_create(realm, &mut attributes).await?;
                    **values = attributes.into_values();
                }
                Event::BeforeUpdate(row, values) => {
                    let mut changes = E::Attributes::from_values(std::mem::take(values))?;
                    hooks.before_update(realm, &typed(row)?, &mut changes).await?;
                    **values = changes.into_values();
                }
                Event::AfterCreate(row) => hooks.after_create(realm, &typed(row)?).await?,
                Event::AfterUpdate(before, after) => {
                    hooks.after_update(realm, &typed(before)?, &typed(after)?).await?
                }
                Event::BeforeDelete(row) => hooks.before_delete(realm, &typed(row)?).await?,
                Event::AfterDelete(row) => hooks.after_delete(realm, &typed(row)?).await?,
            }
            Ok(())
        })
    }
}

//! Seaography, with an entity filter that keeps an agent to its notes and its boards.

mod boards;
#[path = "../../src/contestant.rs"]
mod contestant;

use std::{
    any::Any,
    sync::{Arc, LazyLock},
};

use axum::{
    Json, Router,
    extract::State,
    http::{HeaderMap, StatusCode},
    routing::post,
};
use sea_orm::{
    ActiveValue::Set,
    ColumnTrait, Condition, ConnectOptions, Database,
    sea_query::{Expr, ExprTrait, Query},
};
use seaography::{
    Builder, BuilderContext, GuardAction, LifecycleHooks, LifecycleHooksInterface, OperationType,
    async_graphql::{
        Request, Response,
        dynamic::{ResolverContext, Schema},
    },
};
use uuid::Uuid;

use self::{
    boards::{board, card, list, person},
    contestant::{CONNECTIONS, Verifier},
};

mod note {
    use sea_orm::entity::prelude::*;

    #[derive(Clone, Debug, PartialEq, Eq, DeriveEntityModel)]
    #[sea_orm(table_name = "note")]
    pub struct Model {
        #[sea_orm(primary_key, auto_increment = false)]
        pub id: Uuid,
        pub created_at: DateTimeUtc,
        pub title: String,
        pub body: String,
        pub created_by: Option<Uuid>,
    }

    #[derive(Copy, Clone, Debug, EnumIter, DeriveRelation)]
    pub enum Relation {}

    #[derive(Copy, Clone, Debug, EnumIter, DeriveRelatedEntity)]
    pub enum RelatedEntity {}

    impl ActiveModelBehavior for ActiveModel {}
}

struct Access;

impl LifecycleHooksInterface for Access {
    fn entity_filter(
        &self,
        ctx: &ResolverContext,
        entity: &str,
        _: OperationType,
    ) -> Option<Condition> {
        let mut granted = Query::select();
        granted.and_where(Expr::col("agent_id").eq(*ctx.data_unchecked::<Uuid>()));
        if entity == "Note" {
            granted.column("entity_id").from("whitelist");
            granted.and_where(Expr::cust("entity_type = 'note' AND methods & 2 <> 0"));
        } else {
            granted.column(("member", "board_id")).from("member");
        }
        Some(Condition::all().add(match entity {
            "Note" => note::Column::Id.in_subquery(granted),
            "Board" => board::Column::Id.in_subquery(granted),
            "List" => list::Column::BoardId.in_subquery(granted),
            "Card" => card::Column::BoardId.in_subquery(granted),
            _ => return None,
        }))
    }

    /// A trigger makes whoever is in `created_by` the owner.
    fn before_active_model_save(
        &self,
        ctx: &ResolverContext,
        _: &str,
        _: OperationType,
        model: &mut dyn Any,
    ) -> GuardAction {
        if let Some(note) = model.downcast_mut::<note::ActiveModel>() {
            note.id = Set(Uuid::now_v7());
            note.created_at = Set(std::time::SystemTime::now().into());
            note.created_by = Set(Some(*ctx.data_unchecked::<Uuid>()));
        }
        GuardAction::Allow
    }
}

static CONTEXT: LazyLock<BuilderContext> = LazyLock::new(|| {
    let mut context = BuilderContext { hooks: LifecycleHooks::new(Access), ..Default::default() };
    context.entity_input.insert_skips = ["Note.id", "Note.createdAt"].map(str::to_owned).into();
    context
});

async fn answer(
    State(state): State<Arc<(Schema, Verifier)>>,
    headers: HeaderMap,
    Json(request): Json<Request>,
) -> Result<Json<Response>, StatusCode> {
    let (schema, verifier) = &*state;
    Ok(Json(schema.execute(request.data(verifier.agent(&headers)?)).await))
}

#[tokio::main]
async fn main() -> anyhow::Result<()> {
    let mut options = ConnectOptions::new(std::env::var("DATABASE_URL")?);
    options.max_connections(CONNECTIONS).test_before_acquire(false).sqlx_logging(false);
    let database = Database::connect(options).await?;
    let mut builder = Builder::new(&CONTEXT, database.clone());
    seaography::register_entity!(builder, note);
    seaography::register_entity!(builder, board, mutation: false);
    seaography::register_entity!(builder, list, mutation: false);
    seaography::register_entity!(builder, card, mutation: false);
    seaography::register_entity!(builder, person, mutation: false);
    let schema = builder.schema_builder().data(database).finish()?;
    let state = Arc::new((schema, Verifier::from_env()?));
    contestant::serve(Router::new().route("/graphql", post(answer)).with_state(state)).await
}

//! A sea-orm query of one's own, with a join and a sum, over the rows that an agent may read.
//!
//! `cargo run --example own_query`

use gauze::{
    Agent, App, Decimal, Entity, Fixed, Gauze, Realm, Result, Uuid,
    sea_orm::{ColumnTrait, EntityTrait, JoinType, QueryFilter, QueryOrder, QuerySelect},
};

/// A heading for expenses, which every user can read.
#[derive(Entity)]
#[gauze(read = "public")]
struct Category {
    name: String,
}

/// Money that its owner has spent.
#[derive(Entity)]
#[gauze(create = "public")]
struct Expense {
    #[gauze(indexed)]
    category_id: Uuid,
    amount: Decimal,
}

async fn totals(realm: &Realm) -> Result<Vec<String>> {
    let to_category = expense::orm::Entity::belongs_to(category::orm::Entity)
        .from(expense::orm::Column::CategoryId)
        .to(category::orm::Column::Id);
    let totals: Vec<(String, Fixed<2>)> = expense::orm::Entity::find()
        .join(JoinType::InnerJoin, to_category.into())
        .filter(realm.readable::<Expense>()?)
        .filter(realm.readable::<Category>()?)
        .select_only()
        .column(category::orm::Column::Name)
        .column_as(expense::orm::Column::Amount.sum(), "total")
        .group_by(category::orm::Column::Name)
        .order_by_asc(category::orm::Column::Name)
        .into_tuple()
        .all(realm.trusted_connection())
        .await?;
    Ok(totals.into_iter().map(|(name, Fixed(total))| format!("{name} {total}")).collect())
}

#[tokio::main]
async fn main() -> Result<(), Box<dyn std::error::Error>> {
    let app = App::builder().agent_types(["user"]).entity::<Category>().entity::<Expense>();
    let gauze = Gauze::connect(app.build()?, "sqlite::memory:").await?;
    let owner = gauze.as_agent(Agent::new("user", Uuid::now_v7()));
    let guest = gauze.as_agent(Agent::new("user", Uuid::now_v7()));
    let trusted = gauze.trusted();

    let food = category::create(&trusted, Category { name: "Food".into() }).await?.id;
    let rent = category::create(&trusted, Category { name: "Rent".into() }).await?.id;
    for (realm, category_id, cents) in
        [(&owner, food, 1010), (&owner, food, 220), (&owner, rent, 50000), (&guest, food, 99)]
    {
        expense::create(realm, Expense { category_id, amount: Decimal::new(cents, 2) }).await?;
    }

    for (who, realm, expected) in [
        ("The owner", &owner, "Food 12.30, Rent 500.00"),
        ("The guest", &guest, "Food 0.99"),
        ("Trusted code", &trusted, "Food 13.29, Rent 500.00"),
    ] {
        let totals = totals(realm).await?.join(", ");
        println!("{who}: {totals}");
        assert_eq!(totals, expected);
    }
    Ok(())
}

#[test]
fn its_assertions_hold() {
    main().unwrap();
}

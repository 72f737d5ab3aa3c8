//! References from Rust.

use gauze::{
    Agent, App, Entity, RealmKind, Reason, Ref,
    sea_orm::{
        EntityTrait, JoinType, ModelTrait, PaginatorTrait, QueryFilter, QuerySelect, RelationTrait,
    },
};

use super::{
    Office,
    boards::{Board, Card, List, board, card, comment, list, user},
};
use crate::support::{share, uuid};

#[derive(Entity)]
#[gauze(name = "person", create = "own", read(everyone = true))]
struct Profile {
    #[gauze(reverse = "fronted")]
    home: Option<Ref<Shelf>>,
}

#[derive(Entity)]
#[gauze(create = "public", holders_visible)]
struct Shelf {
    #[gauze(on_delete = "cascade", inherit)]
    parent: Option<Ref<Self>>,
    #[gauze(creator)]
    maker: Option<gauze::Ref<Profile>>,
}

#[derive(Entity)]
#[gauze(owner = false)]
struct Book {
    #[gauze(
        on_delete = "restrict",
        confine = "update",
        inherit(create = "update", read = "read"),
        immutable,
        unique
    )]
    shelf: Ref<Shelf>,
}

const SHELVES: &str = r#"
[app]
agent_types = ["person"]
[entities.person]
methods = { create = "own", read = { everyone = true } }
fields.home = { type = "reference", to = "shelf", reverse = "fronted" }
[entities.shelf]
holders_visible = true
methods.create = "public"
fields.parent = { type = "reference", to = "shelf", on_delete = "cascade", inherit = true }
fields.maker = { type = "reference", to = "person", creator = true }
[entities.book]
owner = false
fields.shelf = { type = "reference", to = "shelf", required = true, on_delete = "restrict", confine = "update", inherit = { create = "update", read = "read" }, immutable = true, unique = true }
"#;

#[tokio::test]
async fn the_derive_declares_what_the_file_does() {
    let builder = || App::builder().agent_types(["person"]).entity::<Profile>().entity::<Book>();
    let (derived, read) =
        (builder().entity::<Shelf>().build().unwrap(), App::from_toml(SHELVES).unwrap());
    assert_eq!(derived.sdl(RealmKind::System), read.sdl(RealmKind::System));
    let world = crate::support::World::of(derived).await;
    let options = gauze::DatabaseOptions::new(&world.scratch.url).migrate(false);
    gauze::Gauze::connect(read, options).await.unwrap().close().await;
    assert!(
        builder()
            .build()
            .unwrap_err()
            .to_string()
            .contains("refers to `shelf`, which is not a declared entity")
    );
}

#[tokio::test]
async fn typed_calls_set_and_follow_references() -> gauze::Result<()> {
    let Office { world, .. } = Office::new().await;
    let (owner, viewer, guest) = (world.realm(1), world.realm(3), Agent::new("user", uuid(4)));
    let lists = list::read(&owner).await?;
    let new = card::create(&owner, card::Required { list: Ref::from(&lists[2]) }).await?;
    let remark = comment::create(&owner, comment::Required { card: Ref::from(&new) }).await?;
    assert_eq!(remark.author, Some(Ref::new(uuid(1))));

    let cards =
        card::read(&owner).where_in(card::WhereIn::new().list(lists.iter().map(Ref::from))).await?;
    assert_eq!(
        viewer.follow(cards.iter().map(|card| card.list)).await?,
        [Some(lists[0].clone()), None]
    );
    assert_eq!(
        owner.follow(cards.iter().map(|card| card.assignee)).await?,
        [None::<user::Row>, None]
    );
    assert_eq!(new.list.read(&owner).await?.as_ref(), lists.last());

    let through = viewer.explain::<Card>(uuid(30), gauze::Method::Read).await?;
    assert_eq!(
        (through.reason, through.through.map(|row| (row.table, row.id))),
        (Reason::Inherited, Some(("board".into(), uuid(10))))
    );
    owner.share::<Card>(new.id, &guest).await?;
    assert_eq!(owner.unshare::<Board>(uuid(11), &guest).below().await?.len(), 1);
    owner.share::<Board>(uuid(11), &Agent::everyone()).await?;
    assert_eq!(list::count(&world.gauze.anonymous()).await?, 1);
    Ok(())
}

#[tokio::test]
async fn the_models_have_relations_and_readable_gives_the_rows_of_a_read() -> gauze::Result<()> {
    let office = Office::new().await;
    let (_, Office { world, owner, outsider, .. }) = (office.confine().await, office);
    owner.ids(&share(("board", &crate::support::id(10)), &outsider, "")).await;
    for (number, lists) in [(1, 3), (3, 2), (4, 0)] {
        let realm = world.realm(number);
        let readable = list::orm::Entity::find().filter(realm.readable::<List>()?);
        assert_eq!(
            (readable.count(realm.trusted_connection()).await?, list::count(&realm).await?),
            (lists, lists)
        );
    }
    let trusted = world.gauze.trusted();
    let connection = trusted.trusted_connection();
    let card = card::orm::Entity::find().one(connection).await?.unwrap();
    assert_eq!(
        card.find_related(list::orm::Entity).one(connection).await?.map(|list| list.id),
        Some(uuid(20))
    );
    let with_lists = board::orm::Entity::find()
        .join(JoinType::InnerJoin, list::orm::Relation::Board.def().rev());
    assert_eq!(with_lists.count(connection).await?, 3);
    Ok(())
}

//! Hooks that tidy a value, refuse a change, and keep a log that agents cannot write.
//!
//! `cargo run --example hooks`

use gauze::{Agent, App, Code, Entity, Error, Gauze, Hooks, Realm, Result, Uuid};

/// A text that is fixed once it is published.
#[derive(Entity)]
#[gauze(create = "public")]
struct Article {
    #[gauze(min_length = 1)]
    title: String,
    #[gauze(default = false)]
    published: bool,
}

/// Who changed which article. Every method is private, and no agent has a grant.
#[derive(Entity)]
struct Change {
    article: Uuid,
    agent: Option<Uuid>,
}

struct Editorial;

impl Hooks<Article> for Editorial {
    async fn before_create(&self, _: &Realm, new: &mut article::Attributes) -> Result<()> {
        new.title = new.title.take().map(|title| title.trim().to_owned());
        Ok(())
    }

    async fn before_update(
        &self,
        _: &Realm,
        row: &article::Row,
        changes: &mut article::Attributes,
    ) -> Result<()> {
        if row.published && changes.title.is_some() {
            let refusal = Error::new(Code::Forbidden, "a published article keeps its title");
            return Err(refusal.with_field("title"));
        }
        Ok(())
    }

    async fn after_update(
        &self,
        realm: &Realm,
        old: &article::Row,
        _: &article::Row,
    ) -> Result<()> {
        let change = Change { article: old.id, agent: realm.agent().map(Agent::id) };
        change::create(&realm.trusted(), change).await?;
        Ok(())
    }
}

#[tokio::main]
async fn main() -> Result<(), Box<dyn std::error::Error>> {
    let entities = App::builder().agent_types(["user"]).entity::<Article>().entity::<Change>();
    let gauze = Gauze::connect(entities.hooks(Editorial).build()?, "sqlite::memory:").await?;
    let owner_id = Uuid::now_v7();
    let owner = gauze.as_agent(Agent::new("user", owner_id));

    let news = article::create(&owner, article::Required { title: "  News ".into() }).await?;
    println!("Stored as {:?}.", news.title);
    assert_eq!(news.title, "News");

    // `min_length` is checked after the hook has trimmed the title.
    let blank = article::create(&owner, article::Required { title: " ".into() }).await;
    assert_eq!(blank.unwrap_err().code(), Code::BadInput);

    article::update(&owner, article::Attributes::new().published(true)).id(news.id).await?;
    let retitle = article::update(&owner, article::Attributes::new().title("Old news"));
    let refusal = retitle.id(news.id).await.unwrap_err();
    println!("Refused: {refusal}.");
    assert_eq!((refusal.code(), refusal.field()), (Code::Forbidden, Some("title")));

    let log = change::read(&gauze.trusted()).await?;
    println!("Changes logged: {}.", log.len());
    assert_eq!((log.len(), log[0].article, log[0].agent), (1, news.id, Some(owner_id)));
    assert!(change::read(&owner).await?.is_empty());
    Ok(())
}

#[test]
fn its_assertions_hold() {
    main().unwrap();
}

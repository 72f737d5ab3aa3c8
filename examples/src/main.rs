//! The example server: the top-level `entities.toml`, compiled in, with two sample agents.

use std::{process::ExitCode, time::Duration};

use gauze::{Agent, Cli, Gauze, Listening, Method, SetupError, Uuid};

gauze::entities!("../entities.toml");

const TOKEN_LIFETIME: Duration = Duration::from_secs(24 * 60 * 60);

const SAMPLE_REQUEST: &str = r#"curl -s "$URL" -H "Authorization: Bearer $OWNER" -H 'Content-Type: application/json' \
  -d '{"query": "{ read_document { attributes { id title } } }"}'"#;

#[tokio::main]
async fn main() -> Result<ExitCode, SetupError> {
    Ok(Cli::new(app().build()?).on_listening(welcome).run().await)
}

async fn welcome(server: Listening) -> gauze::Result<()> {
    let [owner, guest] = [1, 2].map(|number| Agent::new("user", Uuid::from_u128(number)));
    add_first_rows(server.gauze(), &owner, &guest).await?;

    let token = |agent| server.secret().token(agent, TOKEN_LIFETIME);
    let (url, owner, guest) = (server.url(), token(&owner)?, token(&guest)?);
    println!("\nOpen the console as two sample users, whose tokens last a day:\n");
    println!("{url}/#/document?owner={owner}&guest={guest}");
    println!("\nOr paste this into another terminal:\n");
    println!("URL={url}/system/graphql\nOWNER={owner}\nGUEST={guest}\n{SAMPLE_REQUEST}\n");
    Ok(())
}

/// In an empty database: a document for a team, one for the guest to read, and one for the owner alone.
async fn add_first_rows(gauze: &Gauze, owner: &Agent, guest: &Agent) -> gauze::Result<()> {
    let realm = gauze.as_agent(owner.clone()).begin().await?;
    if gauze::whitelist::read(&realm.trusted()).first().await?.is_some() {
        return Ok(());
    }
    let editors = team::create(&realm, Team { name: "Editors".into() }).await?.id;
    realm.share::<Team>(editors, guest).methods([Method::Member]).await?;
    let editors = Agent::group::<Team>(editors);
    realm.share::<Team>(editors.id(), &editors).await?;

    let write = |title: &str, body: &str, status| {
        document::create(&realm, Document { title: title.into(), body: Some(body.into()), status })
    };
    use document::enums::Status::{Draft, Published};
    write("Salaries", "Not shared with anyone.", Draft).await?;
    let handbook = write("Handbook", "The guest may read this.", Published).await?.id;
    realm.share::<Document>(handbook, guest).await?;
    let checklist = write("Launch checklist", "The team may edit this.", Draft).await?.id;
    realm.share::<Document>(checklist, &editors).methods([Method::Read, Method::Update]).await?;

    let remark = comment::Required { body: "Who writes the announcement?".into() };
    let remark = comment::create(&realm, remark).linked_from::<Document>(checklist).await?.id;
    realm.share::<Comment>(remark, &editors).await?;
    realm.commit().await
}

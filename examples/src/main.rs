//! The example server: the top-level `entities.toml`, compiled in, with two sample agents.

use std::{process::ExitCode, time::Duration};

use gauze::{Agent, Cli, Gauze, Listening, Method, Ref, SetupError, Uuid};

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

/// In an empty database: a document for a team, one that the guest reads through its folder, and one
/// for the owner alone.
async fn add_first_rows(gauze: &Gauze, owner: &Agent, guest: &Agent) -> gauze::Result<()> {
    let realm = gauze.as_agent(owner.clone()).begin().await?;
    if gauze::whitelist::read(&realm.trusted()).first().await?.is_some() {
        return Ok(());
    }
    let editors = team::create(&realm, Team { name: "Editors".into() }).await?.id;
    realm.share::<Team>(editors, guest).methods([Method::Member]).await?;
    let editors = Agent::group::<Team>(editors);
    realm.share::<Team>(editors.id(), &editors).await?;

    let for_guests =
        folder::create(&realm, Folder { name: "For guests".into(), parent: None }).await?;
    realm.share::<Folder>(for_guests.id, guest).await?;

    let write = |title: &str, body: &str, status, folder| {
        let (title, body) = (title.into(), Some(body.into()));
        document::create(&realm, Document { title, body, status, folder })
    };
    use document::enums::Status::{Draft, Published};
    write("Salaries", "Not shared with anyone.", Draft, None).await?;
    write("Handbook", "The guest may read this.", Published, Some(Ref::from(&for_guests))).await?;
    let checklist = write("Launch checklist", "The team may edit this.", Draft, None).await?;
    realm.share::<Document>(checklist.id, &editors).methods([Method::Read, Method::Update]).await?;

    // It needs no share: whoever may read the document reads its comments.
    let remark = comment::Required { body: "Who writes the announcement?".into() };
    comment::create(&realm, remark)
        .attributes(comment::Attributes::new().document(Ref::from(&checklist)))
        .linked_from::<Document>(checklist.id)
        .await?;
    realm.commit().await
}

//! Two derived entities, called from Rust: link, follow, share, stream, and a transaction.
//!
//! `cargo run --example typed_calls`

use gauze::{Agent, App, Entity, Gauze, Sort, Uuid};

/// A list of tasks.
#[derive(Entity)]
#[gauze(create = "public", relationships(Task))]
struct Project {
    name: String,
}

/// One thing to do.
#[derive(Entity)]
#[gauze(create = "public", count = "read")]
struct Task {
    #[gauze(indexed)]
    title: String,
}

#[tokio::main]
async fn main() -> Result<(), Box<dyn std::error::Error>> {
    let app = App::builder().agent_types(["user"]).entity::<Project>().entity::<Task>().build()?;
    let gauze = Gauze::connect(app, "sqlite::memory:").await?;
    let guest_agent = Agent::new("user", Uuid::now_v7());
    let owner = gauze.as_agent(Agent::new("user", Uuid::now_v7()));
    let guest = gauze.as_agent(guest_agent.clone());

    // The three rows and the two edges are kept together or not at all.
    let transaction = owner.begin().await?;
    let launch = project::create(&transaction, Project { name: "Launch".into() }).await?;
    let build = task::create(&transaction, Task { title: "Build".into() }).await?;
    transaction.link::<Project, Task>(launch.id, build.id).await?;
    task::create(&transaction, Task { title: "Announce".into() })
        .linked_from::<Project>(launch.id)
        .await?;
    transaction.commit().await?;

    let abandoned = owner.begin().await?;
    task::delete(&abandoned).id(build.id).await?;
    drop(abandoned);
    assert_eq!(task::count(&owner).await?, 2);

    // Access does not flow along edges: the guest gets the one task that is shared too.
    owner.share::<Project>(launch.id, &guest_agent).await?;
    owner.share::<Task>(build.id, &guest_agent).await?;
    let shared = task::read(&guest).linked_from::<Project>(launch.id).await?;
    println!("The guest follows {} to {}.", launch.name, shared[0].title);
    assert_eq!(shared, std::slice::from_ref(&build));

    // A plain read stops at 16 rows; a stream goes on to the last.
    let mut tasks = task::read(&owner).order(task::Order::new().title(Sort::ASC)).stream();
    let mut titles = Vec::new();
    while let Some(task) = tasks.next().await? {
        titles.push(task.title);
    }
    println!("The owner streams {titles:?}.");
    assert_eq!(titles, ["Announce", "Build"]);

    assert!(owner.unlink::<Project, Task>(launch.id, build.id).await?);
    assert_eq!(task::count(&guest).linked_from::<Project>(launch.id).await?, 0);

    owner.unshare::<Task>(build.id, &guest_agent).await?;
    assert!(task::read(&guest).await?.is_empty());
    println!("After the revocation the guest reads no task.");
    Ok(())
}

#[test]
fn its_assertions_hold() {
    main().unwrap();
}

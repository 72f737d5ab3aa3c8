//! `[app.accounts]`, and what changing it does to a database.

use gauze::{App, RealmKind};

use super::{ONE, PASSWORD, Site, declarations, is_signed_in, sign_in, sign_up, try_password};
use crate::support::{Project, World, accept, call, invite};

#[test]
fn each_mistake_is_reported_with_its_remedy() {
    for (settings, words) in [
        ("agent_type = 'usr'", "did you mean `user`"),
        ("sign_up = 'close'", "did you mean `closed`"),
        ("sign_up = false", "must be a string"),
        ("min_password_length = 0", "give a length up to 1024"),
        ("min_password_length = 1025", "give a length up to 1024"),
        ("verify_email = 'yes'", "must be true or false"),
        ("verify_mail = true", "did you mean `verify_email`"),
    ] {
        let report = App::from_toml(&declarations(settings)).unwrap_err().to_string();
        assert!(report.contains(words), "{report}");
    }
    let weak = Project::new(&declarations("min_password_length = 4")).run(&["check"]);
    assert!(weak.code == 0 && weak.err.contains("easy to guess"), "{weak:?}");
}

#[test]
fn the_schema_of_the_environment_realm() {
    let printed = Project::new(&declarations("")).run(&["schema", "--realm", "environment"]).out;
    let sdl = App::from_toml(&declarations("")).unwrap().sdl(RealmKind::Environment);
    assert_eq!(printed.trim_end(), sdl.trim_end());
    insta::assert_snapshot!(sdl);
}

#[tokio::test]
async fn an_app_that_declares_none_has_no_route_and_no_table() {
    let world = World::new().await;
    assert_eq!(world.visitor().post("{}".to_owned()).await.status, 404);
    let layout = world.scratch.layout().await.concat();
    for table in ["__gauze_accounts", "__gauze_sessions", "__gauze_codes", "__gauze_throttle"] {
        assert!(!layout.contains(table));
    }
    assert!(world.gauze.accounts().unwrap_err().to_string().contains("[app.accounts]"));
    assert_eq!(world.gauze.app().sdl(RealmKind::Environment), "");
    Project::new("").run(&["schema", "--realm", "environment"]).fails_with("has no accounts");
}

#[tokio::test]
async fn accounts_come_and_change_freely_and_go_only_with_leave() {
    let without = declarations("").replace("[app.accounts]", "");
    let mut world = World::of(App::from_toml(&without).unwrap()).await;
    world.migrate(&declarations(""), false).await.unwrap();
    let one = sign_up(&world.visitor(), ONE).await.in_system_realm();
    let note = one.titled("note", "Plan").await;
    let invitation = one.value(&call(&invite(("note", &note), ""), "code")).await;

    // A password that is now too short still signs in.
    world
        .migrate(&declarations("min_password_length = 30\nverify_email = true"), false)
        .await
        .unwrap();
    sign_in(&world.visitor(), ONE).await;

    assert!(
        world.migrate(&without, false).await.unwrap_err().contains("the accounts would be lost")
    );
    world.migrate(&without, true).await.unwrap();
    assert_eq!(world.trusted.count("count_user").await, 1);
    assert_eq!(world.user(2).code(&accept(&invitation)).await, "FORBIDDEN");
}

#[tokio::test]
async fn accounts_never_become_agents_of_another_type() {
    let mut site = Site::new("").await;
    sign_up(&site.visitor(), ONE).await;
    let reordered = declarations("").replace(r#"["user", "staff"]"#, r#"["staff", "user"]"#);
    let refusal = site.world.migrate(&reordered, false).await.unwrap_err();
    assert!(refusal.contains(r#"set `agent_type = "user"`"#), "{refusal}");
    site.world.migrate(&reordered, true).await.unwrap();
    assert_eq!(try_password(&site.visitor(), ONE, PASSWORD).await, "UNAUTHENTICATED");
}

#[tokio::test]
async fn an_agent_type_that_is_renamed_with_its_table_keeps_its_accounts() {
    let mut world = World::of(App::from_toml(&declarations("")).unwrap()).await;
    let one = sign_up(&world.visitor(), ONE).await.in_system_realm();
    let note = one.titled("note", "Plan").await;
    let invitation = one.value(&call(&invite(("note", &note), "uses: 3"), "code")).await;
    world.user(2).ids(&accept(&invitation)).await;

    let renamed = declarations("").replace(r#"["user","#, r#"["person","#);
    world.migrate(&format!("{renamed}\n[entities.user]\ntable = 'person'"), false).await.unwrap();
    let mut same = world.anonymous().with_token(one.token());
    same.agent = sign_in(&world.visitor(), ONE).await.agent;
    assert!(same.agent.as_ref().unwrap().agent_type() == "person" && is_signed_in(&same).await);
    assert_eq!(same.ids("read_note").await, [note]);
    assert_eq!(world.agent("person", 2).ids(&accept(&invitation)).await.len(), 0);
    assert_eq!(world.agent("person", 3).ids(&accept(&invitation)).await.len(), 1);
}

//! Accounts from Rust, and with hooks.

use std::sync::{Arc, Mutex};

use gauze::{
    App, Code, Entity, Error, Hooks, Realm, RealmKind,
    accounts::{AccountOptions, MailKind, NewAccount},
};

use super::{ONE, OTHER_PASSWORD, PASSWORD, Site, TWO};

#[derive(Entity)]
struct Member {
    name: String,
    #[gauze(agent_types())]
    greeting: Option<String>,
    rank: Option<gauze::Decimal>,
    extra: Option<gauze::Json>,
}

#[derive(Entity)]
struct Other {}

/// Refuses one name, fills a closed field in, and notes each call with its agent.
#[derive(Clone, Default)]
struct Greeter(Arc<Mutex<Vec<String>>>);

impl Hooks<Member> for Greeter {
    async fn before_create(&self, _: &Realm, new: &mut member::Attributes) -> gauze::Result<()> {
        self.0.lock().unwrap().push("before".to_owned());
        if new.name.as_deref() == Some("root") {
            return Err(Error::new(Code::Forbidden, "that name is kept"));
        }
        new.greeting = Some(Some("Hello".to_owned()));
        Ok(())
    }

    async fn after_create(&self, realm: &Realm, row: &member::Row) -> gauze::Result<()> {
        self.0
            .lock()
            .unwrap()
            .push(format!("after, as itself: {}", realm.agent().unwrap().id() == row.id));
        Ok(())
    }

    async fn after_delete(&self, _: &Realm, _: &member::Row) -> gauze::Result<()> {
        self.0.lock().unwrap().push("deleted".to_owned());
        Ok(())
    }
}

async fn site(options: AccountOptions) -> (Site, Greeter) {
    let greeter = Greeter::default();
    let app =
        App::builder().agent_types(["staff", "member"]).accounts(options.agent_type("member"));
    let app = app.entity::<Member>().entity::<Other>().hooks(greeter.clone());
    (Site::of(app.build().unwrap()).await, greeter)
}

fn applicant(email: &str, name: &str) -> NewAccount {
    let (rank, extra) =
        (Some("1.50".parse().unwrap()), Some(serde_json::json!({ "z": [1], "a": null })));
    NewAccount::new(email, PASSWORD).row(Member {
        name: name.to_owned(),
        greeting: None,
        rank,
        extra,
    })
}

#[tokio::test]
async fn the_calls_do_as_the_realms_and_hooks_hold() {
    let (site, greeter) = site(AccountOptions::new().min_password_length(15)).await;
    let accounts = site.world.gauze.accounts().unwrap().for_client([192, 0, 2, 1].into());
    let refusal = async |new| accounts.sign_up(new).await.unwrap_err().code();
    assert_eq!(refusal(applicant(ONE, "root")).await, Code::Forbidden);
    assert_eq!(refusal(NewAccount::new(ONE, "fourteen chars")).await, Code::BadInput);
    assert_eq!(refusal(NewAccount::new(ONE, PASSWORD).row(Other {})).await, Code::BadInput);

    let session = accounts.sign_up(applicant(ONE, "One")).await.unwrap().unwrap();
    let [row] = &member::read(&site.world.gauze.trusted()).await.unwrap()[..] else { panic!() };
    assert_eq!((row.id, row.greeting.as_deref()), (session.agent.id(), Some("Hello")));
    let account = accounts.account(&session.token).await.unwrap();
    assert_eq!((&*account.email, &account.agent), (ONE, &session.agent));
    let shown = format!("{session:?} {account:?} {accounts:?} {:?}", applicant(ONE, "One"));
    assert!(
        ![&session.token, ONE, PASSWORD].iter().any(|secret| shown.contains(secret)),
        "{shown}"
    );

    accounts.change_password(&session.token, PASSWORD, OTHER_PASSWORD).await.unwrap();
    accounts.sign_out_everywhere(&session.token).await.unwrap();
    accounts.request_password_reset(ONE).await.unwrap();
    let mailed = site.inbox.code(MailKind::ResetPassword).await;
    let session = accounts.reset_password(&mailed, PASSWORD).await.unwrap();
    accounts.delete_account(&session.token, PASSWORD).await.unwrap();
    assert_eq!(
        *greeter.0.lock().unwrap(),
        ["before", "before", "after, as itself: true", "deleted"]
    );

    for _ in 0..10 {
        assert_eq!(accounts.sign_in(TWO, PASSWORD).await.unwrap_err().retry_after(), None);
    }
    let wait = accounts.sign_in(TWO, PASSWORD).await.unwrap_err().retry_after();
    assert_eq!(wait, Some(std::time::Duration::from_secs(900)));
}

#[tokio::test]
async fn a_sign_up_that_waits_runs_no_hook_that_reacts_and_keeps_its_values() {
    let (site, greeter) = site(AccountOptions::new().verify_email(true)).await;
    let accounts = site.world.gauze.accounts().unwrap();
    assert_eq!(accounts.sign_up(applicant(ONE, "root")).await.unwrap_err().code(), Code::Forbidden);
    assert_eq!(accounts.sign_up(applicant(ONE, "One")).await.unwrap(), None);
    assert_eq!(*greeter.0.lock().unwrap(), ["before", "before"]);

    let mailed = site.inbox.code(MailKind::VerifyEmail).await;
    let session = accounts.verify_email(&mailed, PASSWORD).await.unwrap();
    assert_eq!(greeter.0.lock().unwrap()[2..], ["before", "after, as itself: true"]);
    let row = member::read(&site.world.gauze.as_agent(session.agent)).await.unwrap().remove(0);
    assert_eq!(
        format!("{} {} {}", row.name, row.rank.unwrap(), row.extra.unwrap()),
        r#"One 1.50 {"z":[1],"a":null}"#
    );
}

#[tokio::test]
async fn a_compiled_file_has_its_accounts() {
    mod file {
        gauze::entities!("fixtures/format-3/accounts.toml");
    }
    let (compiled, loaded) =
        (file::app().build().unwrap(), App::load("fixtures/format-3/accounts.toml").unwrap());
    assert_eq!(compiled.sdl(RealmKind::Environment), loaded.sdl(RealmKind::Environment));
    let site = Site::of(loaded).await;
    let unmigrated = gauze::DatabaseOptions::new(&site.world.scratch.url).migrate(false);
    gauze::Gauze::connect(compiled, unmigrated).await.unwrap();
}

use gauze::{accounts::MailKind, chrono::TimeDelta};
use serde_json::{Value, json};

use super::{
    ONE, OTHER_PASSWORD, PASSWORD, Site, TWO, code, fault, is_signed_in, request_reset, session,
    sign_in, sign_up, try_password,
};

fn change(current: &str, new: &str) -> Value {
    json!({ "current": current, "new": new })
}

fn reset(code: &str) -> Value {
    json!({ "code": code, "password": OTHER_PASSWORD })
}

impl Site {
    async fn reset_code(&self) -> String {
        request_reset(&self.visitor(), ONE).await;
        self.inbox.code(MailKind::ResetPassword).await
    }
}

#[tokio::test]
async fn a_change_ends_the_other_sessions_and_all_codes_and_mails_a_notice() {
    let site = Site::new("").await;
    let visitor = site.visitor();
    let (here, there) = (sign_up(&visitor, ONE).await, sign_in(&visitor, ONE).await);
    let (stranger, mailed) = (sign_up(&visitor, TWO).await, site.reset_code().await);
    for (arguments, expected) in [
        (change("wrong", OTHER_PASSWORD), json!(["UNAUTHENTICATED", null])),
        (change(PASSWORD, "short"), json!(["BAD_INPUT", "new"])),
        (change(PASSWORD, ONE), json!(["BAD_INPUT", "new"])),
    ] {
        assert_eq!(fault(&here, "change_password", arguments).await, expected);
    }
    assert!(is_signed_in(&there).await);

    assert_eq!(code(&here, "change_password", change(PASSWORD, OTHER_PASSWORD)).await, "OK");
    assert!(
        is_signed_in(&here).await && !is_signed_in(&there).await && is_signed_in(&stranger).await
    );
    assert_eq!(try_password(&visitor, ONE, PASSWORD).await, "UNAUTHENTICATED");
    assert_eq!(try_password(&visitor, ONE, OTHER_PASSWORD).await, "OK");
    assert_eq!(code(&visitor, "reset_password", reset(&mailed)).await, "UNAUTHENTICATED");
    let [notice] = &site.all_mail().await[..] else { panic!() };
    assert_eq!((notice.kind, &*notice.to, &notice.link), (MailKind::PasswordChanged, ONE, &None));
}

#[tokio::test]
async fn a_reset_signs_in_ends_all_other_sessions_and_voids_every_code() {
    let site = Site::new("").await;
    let (visitor, before) = (site.visitor(), sign_up(&site.visitor(), ONE).await);
    let (first, second) = (site.reset_code().await, site.reset_code().await);
    let stored = site.stored("SELECT id FROM __gauze_codes").await;
    assert!(first.len() == 43 && stored.len() == 2 && !stored.contains(&first));
    assert!(is_signed_in(&before).await);

    // Neither a password that is refused nor a later code costs the first one.
    for password in ["short", ONE] {
        let arguments = json!({ "code": first, "password": password });
        assert_eq!(
            fault(&visitor, "reset_password", arguments).await,
            json!(["BAD_INPUT", "password"])
        );
    }
    let after = session(&visitor, "reset_password", reset(&first)).await;
    assert!(
        after.id() == before.id() && is_signed_in(&after).await && !is_signed_in(&before).await
    );
    assert_eq!(try_password(&visitor, ONE, OTHER_PASSWORD).await, "OK");
    for used in [&first, &second] {
        assert_eq!(code(&visitor, "reset_password", reset(used)).await, "UNAUTHENTICATED");
    }
    site.inbox.next(MailKind::PasswordChanged).await;
}

#[tokio::test]
async fn a_code_is_good_for_an_hour_and_for_its_own_call() {
    let site = Site::new("").await;
    sign_up(&site.visitor(), ONE).await;
    let older = site.reset_code().await;
    site.wait(TimeDelta::seconds(1));
    let newer = site.reset_code().await;
    site.wait(TimeDelta::seconds(3599));
    assert_eq!(code(&site.visitor(), "reset_password", reset(&older)).await, "UNAUTHENTICATED");
    let confirm = json!({ "code": newer, "password": PASSWORD });
    assert_eq!(code(&site.visitor(), "verify_email", confirm).await, "UNAUTHENTICATED");
    assert_eq!(code(&site.visitor(), "reset_password", reset(&newer)).await, "OK");
}

#[tokio::test]
async fn a_request_is_always_true_and_mails_only_a_live_account_at_its_own_spelling() {
    let site = Site::new("").await;
    sign_up(&site.visitor(), "One@example.com").await;
    sign_up(&site.visitor(), TWO).await;
    site.world.gauze.accounts().unwrap().trusted().disable(TWO).await.unwrap();
    for email in ["ONE@example.com", TWO, "three@example.com", "no address", "\u{0}"] {
        request_reset(&site.visitor(), email).await;
    }
    assert_eq!(
        Vec::from_iter(site.all_mail().await.into_iter().map(|mail| mail.to)),
        ["One@example.com"]
    );
}

#[tokio::test]
async fn mail_goes_to_the_domain_that_an_address_is_compared_by() {
    let site = Site::new("").await;
    for (email, mailbox) in [
        ("One@\u{ff45}xample.com", "One@example.com"),
        ("two@faß.example", "two@xn--fa-hia.example"),
    ] {
        sign_up(&site.visitor(), email).await;
        request_reset(&site.visitor(), mailbox).await;
        assert_eq!(site.inbox.next(MailKind::ResetPassword).await.to, mailbox);
    }
}

#[tokio::test]
async fn disabling_ends_sessions_codes_and_invitations_until_the_account_is_enabled() {
    use crate::support::{accept, call, invite};
    let site = Site::new("").await;
    let (one, trusted) =
        (sign_up(&site.visitor(), ONE).await, site.world.gauze.accounts().unwrap().trusted());
    let note = one.in_system_realm().titled("note", "Plan").await;
    let invitation = one.in_system_realm().value(&call(&invite(("note", &note), ""), "code")).await;
    let mailed = site.reset_code().await;

    trusted.disable(ONE).await.unwrap();
    assert!(!is_signed_in(&one).await);
    assert_eq!(try_password(&site.visitor(), ONE, PASSWORD).await, "UNAUTHENTICATED");
    assert_eq!(site.world.user(2).code(&accept(&invitation)).await, "FORBIDDEN");

    trusted.enable(ONE).await.unwrap();
    assert!(!is_signed_in(&one).await);
    assert_eq!(code(&site.visitor(), "reset_password", reset(&mailed)).await, "UNAUTHENTICATED");
    assert_eq!(
        sign_in(&site.visitor(), ONE).await.in_system_realm().ids("read_note").await,
        [note]
    );
    assert_eq!(site.world.user(2).code(&accept(&invitation)).await, "OK");
}

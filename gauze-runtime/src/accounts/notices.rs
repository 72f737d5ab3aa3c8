//! Which mail goes out. That is decided after the answer, whose time then tells nothing of it.

use chrono::TimeDelta;

use super::{
    address::{self, AddressHash},
    context::Context,
    mail::message::{Draft, MailKind},
    throttle::{Admission, MAILS},
};
use crate::{
    error::Result,
    exec,
    query::account::{Address, CodeRecord},
    random_code,
};

pub(super) const CODE_LIFETIME: TimeDelta = TimeDelta::hours(1);

pub(super) fn verify_email(context: &Context, address: Address, code: String) {
    post(context, async move |context| {
        match exec::accounts::account(&context.database(), &address).await? {
            Some(taken) => draft(&context, taken.address, MailKind::AlreadySignedUp, None).await,
            None => draft(&context, address, MailKind::VerifyEmail, Some(code)).await,
        }
    });
}

/// It takes no lock on the account, as all other mail would wait too. A code that is stored just after
/// a new password could have been asked for just after. Enabling or making an account voids earlier ones.
pub(super) fn reset_password(context: &Context, typed: Address) {
    post(context, async move |context| {
        let database = context.database();
        let account = exec::accounts::account(&database, &typed).await?;
        // The account's own spelling: to a mail server, the typed one may be another mailbox.
        let Some(address) = account.filter(|it| !it.is_disabled).map(|it| it.address) else {
            return Ok(None);
        };
        let (code, hash) = random_code::generate()?;
        let draft = draft(&context, address.clone(), MailKind::ResetPassword, Some(code)).await?;
        if draft.is_some() {
            let (record, end) =
                (CodeRecord { address, sign_up: None }, database.now + CODE_LIFETIME);
            exec::accounts::insert_code(&database, &hash, record, end).await?;
        }
        Ok(draft)
    });
}

pub(super) fn password_changed(context: &Context, address: Address) {
    post(context, async move |context| {
        draft(&context, address, MailKind::PasswordChanged, None).await
    });
}

fn post<F>(context: &Context, decide: impl FnOnce(Context) -> F)
where
    F: Future<Output = Result<Option<Draft>>> + Send + 'static,
{
    context.state.outbox.post(decide(context.clone()));
}

/// Counts the mail against its recipient. `None` if that may get no more.
async fn draft(
    context: &Context,
    to: Address,
    kind: MailKind,
    code: Option<String>,
) -> Result<Option<Draft>> {
    // These have no code, so a stranger must not be able to crowd a reset out with them.
    let counter =
        if kind == MailKind::AlreadySignedUp { MAILS.once_from_one_source() } else { MAILS };
    Ok(match counter.admit(&context.realm, AddressHash::of(&to), kind.as_str()).await? {
        Admission::Counted(_) => Some(Draft { to: address::mailbox(to), kind, code }),
        Admission::Refused(_) => None,
    })
}

//! Making an account, at once or when its address is confirmed.

use serde_json::Value as Json;
use uuid::Uuid;

use super::{
    address::{self, AddressHash},
    context::Context,
    credentials,
    new_account::{NewAccount, OwnRow},
    notices::{self, CODE_LIFETIME},
    password::Password,
    sessions::{self, Account, Session},
};
use crate::{
    clock,
    error::{Code, Error, Result},
    exec,
    query::account::{AccountRecord, Address, CodeRecord, PendingSignUp},
    random_code::{self, CodeHash},
    realm::transaction::Transaction,
};

/// Anyone can have this much stored for an hour, with no address of their own.
const MAX_PENDING_BYTES: usize = 64 * 1024;

/// A sign-up whose password is fit to store, and hashed.
struct Applicant {
    address: Address,
    password_hash: String,
    row: Option<OwnRow>,
}

impl Applicant {
    async fn new(context: &Context, new: &NewAccount) -> Result<Self> {
        let address = address::parse(&new.email)?;
        let password = context.new_password("password", &new.password)?;
        password.check_differs_from(&address)?;
        let row = new.own_row(context.realm.app())?;
        Ok(Self { address, password_hash: context.hasher().await?.hash(password).await?, row })
    }

    /// Gives the transaction that has the account in it, uncommitted.
    async fn register(self, context: &Context) -> Result<(Transaction, AccountRecord)> {
        let (transaction, None) = context.lock(&self.address).await? else {
            let message = "this address has an account already; sign in, or reset its password";
            return Err(Error::new(Code::Conflict, message).with_field("email"));
        };
        let account = self.insert(context, &transaction).await?;
        Ok((transaction, account))
    }

    /// The transaction has the address's lock, and has found it free.
    async fn insert(self, context: &Context, transaction: &Transaction) -> Result<AccountRecord> {
        let Self { address, password_hash, row } = self;
        let id = clock::id_at(clock::tick());
        let account = AccountRecord { id, address, password_hash, is_disabled: false };
        exec::accounts::insert_account(transaction.session(), &account).await?;
        exec::accounts::delete_codes(transaction.session(), &account.address).await?;
        if let Some(OwnRow { entity, values }) = row {
            transaction.create_own_row(&entity, &context.agent(id), values).await?;
        }
        Ok(account)
    }

    /// Does the same whether or not the address is taken. Only the mail differs, after the answer.
    async fn await_confirmation(self, context: &Context) -> Result<()> {
        let Self { address, password_hash, row } = self;
        let attributes =
            Json::from(row.as_ref().map(OwnRow::to_json).unwrap_or_default()).to_string();
        if attributes.len() > MAX_PENDING_BYTES {
            return Err(Error::limit_exceeded(format!(
                "the attributes of a sign-up have more than {MAX_PENDING_BYTES} bytes; set the large ones once the address is confirmed"
            )));
        }
        if let Some(OwnRow { entity, values }) = row {
            context.realm.check_own_row(&entity, &context.agent(Uuid::new_v4()), values).await?;
        }
        let sign_up = Some(PendingSignUp { password_hash, attributes });
        let record = CodeRecord { address: address.clone(), sign_up };
        let ((code, hash), database) = (random_code::generate()?, context.database());
        let end = database.now + CODE_LIFETIME;
        exec::accounts::insert_code(&database, &hash, record, end).await?;
        notices::verify_email(context, address, code);
        Ok(())
    }
}

pub(super) async fn sign_up(context: &Context, new: &NewAccount) -> Result<Option<Session>> {
    if !context.settings().is_open {
        return Err(Error::forbidden(
            "this app takes no sign-ups; ask its operator for an account",
        ));
    }
    context.admit_call()?;
    let applicant = Applicant::new(context, new).await?;
    if context.settings().verify_email {
        return applicant.await_confirmation(context).await.map(|()| None);
    }
    let (transaction, account) = applicant.register(context).await?;
    sessions::commit_with_session(context, transaction, account.id).await.map(Some)
}

/// For trusted code, which vouches for the address.
pub(super) async fn create(context: &Context, new: &NewAccount) -> Result<Account> {
    let (transaction, account) = Applicant::new(context, new).await?.register(context).await?;
    transaction.commit().await?;
    Ok(Account::of(context, account))
}

/// It takes the sign-up's password too. Otherwise a stranger could sign up with an address, and
/// have its owner confirm an account whose password the stranger knows.
pub(super) async fn verify_email(context: &Context, code: &str, password: &str) -> Result<Session> {
    context.admit_call()?;
    let (code, password) = (CodeHash::of(code.trim()), Password::given("password", password)?);
    let record = exec::accounts::code(&context.database(), &code).await?;
    let Some(CodeRecord { address, sign_up: Some(pending) }) =
        record.filter(|_| context.settings().is_open)
    else {
        credentials::check(context, AddressHash::of_text(code.as_str()), password, None).await?;
        return Err(credentials::wrong());
    };
    let PendingSignUp { password_hash, attributes } = pending;
    credentials::check(context, AddressHash::of(&address), password, Some(&password_hash)).await?;

    let (transaction, taken) = context.lock(&address).await?;
    if taken.is_some() || exec::accounts::code(transaction.session(), &code).await?.is_none() {
        return Err(credentials::wrong());
    }
    let Ok(Json::Object(attributes)) = crate::json::parse(attributes) else {
        return Err(Error::internal("the attributes of a stored sign-up are no JSON object"));
    };
    let row = OwnRow::from_json(context.realm.app(), &attributes)?;
    let account = Applicant { address, password_hash, row }.insert(context, &transaction).await?;
    sessions::commit_with_session(context, transaction, account.id).await
}

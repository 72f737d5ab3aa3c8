//! Reading and writing accounts, sessions, mailed codes and the throttle. What has expired counts as
//! absent.

use chrono::{DateTime, Utc};
use gauze_model::{FieldType, Value};
use uuid::Uuid;

use super::{
    fetch::{damaged, fetch_values},
    statement::build_statement,
};
use crate::{
    db::session::Session,
    error::Result,
    plan::slot::Slot,
    query::{
        account::{AccountRecord, Address, CodeRecord, PendingSignUp, ThrottleRecord},
        statement::Statement,
    },
    random_code::CodeHash,
    sql::{accounts as sql, builder::SqlBuilder},
};

type Template<const N: usize> = fn(&SqlBuilder, [Slot; N]) -> String;

/// Only text columns are ever null here.
fn bind<const N: usize>(session: &Session, template: Template<N>, values: [Value; N]) -> Statement {
    build_statement(session, |planner, sql| {
        let slot = |value: &Value| {
            let ty = match value {
                Value::Uuid(_) => FieldType::Uuid,
                Value::Boolean(_) => FieldType::Boolean,
                Value::DateTime(_) => FieldType::DateTime,
                _ => FieldType::String,
            };
            planner.value(&ty, value.clone())
        };
        template(sql, values.each_ref().map(slot))
    })
}

async fn write<const N: usize>(
    session: &Session,
    template: Template<N>,
    values: [Value; N],
) -> Result<()> {
    Ok(session.execute(bind(session, template, values)).await.map(drop)?)
}

fn now(session: &Session) -> Value {
    Value::DateTime(session.now)
}

fn text(value: &Value) -> Option<String> {
    value.as_str().map(str::to_owned)
}

fn decode_address(email: &Value, key: &Value) -> Option<Address> {
    Some(Address { email: text(email)?, key: text(key)? })
}

async fn fetch_account(
    session: &Session,
    template: Template<1>,
    key: Value,
) -> Result<Option<AccountRecord>> {
    use FieldType::{Boolean, String, Uuid};
    let types = [Uuid, String, String, String, Boolean];
    let decode = |[id, email, key, password_hash, is_disabled]: [Value; 5]| {
        Some(AccountRecord {
            id: id.as_uuid()?,
            address: decode_address(&email, &key)?,
            password_hash: text(&password_hash)?,
            is_disabled: is_disabled != Value::Boolean(false),
        })
    };
    let row = fetch_values(session, bind(session, template, [key]), &types).await?.pop();
    row.map(|row| decode(row).ok_or_else(|| damaged("account"))).transpose()
}

pub(crate) async fn account_by_id(session: &Session, id: Uuid) -> Result<Option<AccountRecord>> {
    fetch_account(session, sql::select_account_by_id, id.into()).await
}

pub(crate) async fn account(session: &Session, address: &Address) -> Result<Option<AccountRecord>> {
    fetch_account(session, sql::select_account, address.key.as_str().into()).await
}

pub(crate) async fn insert_account(session: &Session, account: &AccountRecord) -> Result<()> {
    let AccountRecord { id, address: Address { email, key }, password_hash, is_disabled } = account;
    let [email, key, password_hash] = [email, key, password_hash].map(|text| text.as_str().into());
    let values =
        [(*id).into(), email, key, password_hash, Value::Boolean(*is_disabled), now(session)];
    write(session, sql::insert_account, values).await
}

/// Stores its password, and whether it is disabled.
pub(crate) async fn update_account(session: &Session, account: &AccountRecord) -> Result<()> {
    let AccountRecord { id, password_hash, is_disabled, .. } = account;
    let values = [(*id).into(), password_hash.as_str().into(), Value::Boolean(*is_disabled)];
    write(session, sql::update_account, values).await
}

pub(crate) async fn delete_account(session: &Session, id: Uuid) -> Result<()> {
    write(session, sql::delete_account, [id.into()]).await
}

pub(crate) async fn insert_session(
    session: &Session,
    token: &CodeHash,
    account: Uuid,
    end: DateTime<Utc>,
) -> Result<()> {
    let values = [token.as_str().into(), account.into(), Value::DateTime(end)];
    write(session, sql::insert_session, values).await
}

/// The id of the token's account, and the end of its session.
pub(crate) async fn session_of(
    session: &Session,
    token: &CodeHash,
) -> Result<Option<(Uuid, DateTime<Utc>)>> {
    let select = bind(session, sql::select_session, [token.as_str().into(), now(session)]);
    let row = fetch_values(session, select, &[FieldType::Uuid, FieldType::DateTime]).await?.pop();
    Ok(row.and_then(|[account, end]| account.as_uuid().zip(end.as_time())))
}

/// It brings no session back, and shortens none.
pub(crate) async fn extend_session(
    session: &Session,
    token: &CodeHash,
    end: DateTime<Utc>,
) -> Result<()> {
    write(session, sql::extend_session, [token.as_str().into(), Value::DateTime(end)]).await
}

pub(crate) async fn delete_session(session: &Session, token: &CodeHash) -> Result<()> {
    write(session, sql::delete_session, [token.as_str().into()]).await
}

pub(crate) async fn delete_sessions(
    session: &Session,
    account: Uuid,
    kept: Option<&CodeHash>,
) -> Result<()> {
    let kept = kept.map_or("", CodeHash::as_str);
    write(session, sql::delete_sessions_but, [account.into(), kept.into()]).await
}

pub(crate) async fn insert_code(
    session: &Session,
    code: &CodeHash,
    CodeRecord { address, sign_up }: CodeRecord,
    end: DateTime<Utc>,
) -> Result<()> {
    let [password_hash, attributes] = sign_up.map_or([Value::Null, Value::Null], |pending| {
        [pending.password_hash, pending.attributes].map(Value::Text)
    });
    let [email, key] = [address.email, address.key].map(Value::Text);
    let values =
        [code.as_str().into(), email, key, password_hash, attributes, Value::DateTime(end)];
    write(session, sql::insert_code, values).await
}

pub(crate) async fn code(session: &Session, code: &CodeHash) -> Result<Option<CodeRecord>> {
    let select = bind(session, sql::select_code, [code.as_str().into(), now(session)]);
    let row = fetch_values(session, select, &[const { FieldType::String }; 4]).await?.pop();
    Ok(row.and_then(|[email, key, password_hash, attributes]| {
        let sign_up = text(&password_hash)
            .zip(text(&attributes))
            .map(|(password_hash, attributes)| PendingSignUp { password_hash, attributes });
        Some(CodeRecord { address: decode_address(&email, &key)?, sign_up })
    }))
}

pub(crate) async fn delete_codes(session: &Session, address: &Address) -> Result<()> {
    write(session, sql::delete_codes, [address.key.as_str().into()]).await
}

/// What counts against an address, the last to expire first.
pub(crate) async fn counts(
    session: &Session,
    address_hash: Uuid,
    counter: &str,
) -> Result<Vec<ThrottleRecord>> {
    let select =
        bind(session, sql::select_counts, [address_hash.into(), counter.into(), now(session)]);
    let rows = fetch_values(session, select, &[FieldType::String, FieldType::DateTime]).await?;
    let decode = |[source, end]: [Value; 2]| {
        let record = text(&source).zip(end.as_time());
        record.map(|(source, expires_at)| ThrottleRecord { source, expires_at })
    };
    rows.into_iter().map(|row| decode(row).ok_or_else(|| damaged("count of tries"))).collect()
}

pub(crate) async fn insert_count(
    session: &Session,
    id: Uuid,
    address_hash: Uuid,
    counter: &str,
    ThrottleRecord { source, expires_at }: ThrottleRecord,
) -> Result<()> {
    let (source, end) = (Value::Text(source), Value::DateTime(expires_at));
    let values = [id.into(), address_hash.into(), counter.into(), source, end];
    write(session, sql::insert_count, values).await
}

pub(crate) async fn delete_count(session: &Session, id: Uuid) -> Result<()> {
    write(session, sql::delete_count, [id.into()]).await
}

pub(crate) async fn delete_counts(
    session: &Session,
    address_hash: Uuid,
    counter: &str,
) -> Result<()> {
    write(session, sql::delete_counts, [address_hash.into(), counter.into()]).await
}

//! Running a request of the environment realm. Each of its mutations commits by itself.

use std::sync::Arc;

use gauze_model::{format_datetime, names::Root};
use serde_json::Value as Json;

use super::{
    ExecutionContext, Executor, RequestResult, ResponsePosition, TYPE_NAME, failed, sharing::word,
};
use crate::{
    accounts::{
        handle::Accounts,
        new_account::NewAccount,
        sessions::{Account, Session},
    },
    agent::Agent,
    db::{error::commit_unknown, request::RequestContext},
    error::{Error, Result},
    graphql::{
        response::{JsonText, Object, Response, null, text},
        schema::names::{
            ACCOUNT, ACCOUNT_TYPE, CHANGE_PASSWORD, DELETE_ACCOUNT, REQUEST_PASSWORD_RESET,
            RESET_PASSWORD, SESSION_TYPE, SIGN_IN, SIGN_OUT, SIGN_UP, VERIFY_EMAIL,
        },
        selection::Field,
        service::{Prepared, Service},
    },
    realm::Realm,
};

/// Who sent a request.
pub(crate) struct Visitor<'a> {
    /// They count against its address.
    pub accounts: &'a Accounts,
    /// Its token and its account, if the request [needs them](needs_session).
    pub signed_in: Option<(&'a str, Account)>,
}

/// Whether one of the request's fields takes a token. All others ignore one.
pub(crate) fn needs_session(service: &Service, prepared: &Prepared) -> bool {
    let takes_token = [ACCOUNT, SIGN_OUT, CHANGE_PASSWORD, DELETE_ACCOUNT];
    service.root_fields(prepared).any(|name| takes_token.contains(&name))
}

/// `realm` is what introspection is run with.
pub(crate) async fn execute(
    service: &Service,
    prepared: &Prepared,
    realm: &Realm,
    visitor: &Visitor<'_>,
    request: &Arc<RequestContext>,
) -> Response {
    // No deadline for the answer, which must not fail once a call has committed.
    let execution = ExecutionContext::new(service, prepared, realm, None);
    let work = Executor::new(&execution, prepared).respond_to(visitor, prepared);
    // Each statement ends at the request's deadline. This is for a hook that hangs.
    let work = RequestContext::scope(Some(Arc::clone(request)), work);
    let outcome = tokio::time::timeout(service.app.limits.timeout * 2, work).await;
    outcome
        .unwrap_or_else(|_| Err(commit_unknown().into()))
        .unwrap_or_else(|problem| failed(service, prepared, problem))
}

impl<'a> Executor<'a> {
    async fn respond_to(
        mut self,
        visitor: &Visitor<'_>,
        prepared: &'a Prepared,
    ) -> RequestResult<Response> {
        let (root, top) = (prepared.root(), [ResponsePosition::default()]);
        let mut data = Object::default();
        for field in self.selector().collect(root.name(), &[prepared.selection()]) {
            let value = match field.name() {
                TYPE_NAME => self.leaf(root.name()),
                ACCOUNT => self.account(visitor, &field),
                _ if root == Root::Mutation => self.call_accounts(visitor, &field).await,
                _ => {
                    let value = self.resolve_custom(root, &field, &top).await?.pop();
                    Ok(value.flatten().unwrap_or_else(null))
                }
            };
            let value =
                value.or_else(|error| self.fail(error, &field, &top[0]).map(|()| null()))?;
            data.push(field.key(), &value);
        }
        let response = Response::new(Some(&data.finish()), &self.errors);
        self.execution.budget.check_size(response.body.len())?;
        Ok(response)
    }

    async fn call_accounts(&self, visitor: &Visitor<'_>, field: &Field<'a>) -> Result<JsonText> {
        let arguments = Json::from(self.arguments(Root::Mutation.name(), &field.first.node)?);
        let given = |name: &str| word(&arguments[name]);
        let accounts = visitor.accounts;
        let token = visitor.signed_in.as_ref().map_or("", |(token, _)| token);
        let session = |session: Session| self.session(field, &session);
        let done = |()| text(&true);
        match field.name() {
            SIGN_UP => {
                let attributes = arguments["attributes"].as_object().cloned().unwrap_or_default();
                let new = NewAccount::new(given("email"), given("password")).attributes(attributes);
                accounts.sign_up(new).await?.map_or_else(|| Ok(null()), session)
            }
            SIGN_IN => session(accounts.sign_in(given("email"), given("password")).await?),
            VERIFY_EMAIL => session(accounts.verify_email(given("code"), given("password")).await?),
            RESET_PASSWORD => {
                session(accounts.reset_password(given("code"), given("password")).await?)
            }
            REQUEST_PASSWORD_RESET => {
                accounts.request_password_reset(given("email")).await.map(done)
            }
            SIGN_OUT if arguments["everywhere"] == true => {
                accounts.sign_out_everywhere(token).await.map(done)
            }
            SIGN_OUT => accounts.sign_out(token).await.map(done),
            CHANGE_PASSWORD => {
                accounts.change_password(token, given("current"), given("new")).await.map(done)
            }
            DELETE_ACCOUNT => accounts.delete_account(token, given("password")).await.map(done),
            _ => Err(Error::internal("a field passed validation, but is not in the schema")),
        }
    }

    fn session(&self, field: &Field<'a>, session: &Session) -> Result<JsonText> {
        self.object_with_agent(SESSION_TYPE, field, &session.agent, |name| match name {
            "token" => session.token.clone(),
            _ => format_datetime(&session.expires_at),
        })
    }

    fn account(&self, visitor: &Visitor<'_>, field: &Field<'a>) -> Result<JsonText> {
        let Some((_, account)) = &visitor.signed_in else { return Ok(null()) };
        self.object_with_agent(ACCOUNT_TYPE, field, &account.agent, |_| account.email.clone())
    }

    /// `string` gives the fields other than `agent`, by name.
    fn object_with_agent(
        &self,
        object: &str,
        field: &Field<'a>,
        agent: &Agent,
        string: impl Fn(&str) -> String,
    ) -> Result<JsonText> {
        let mut written = Object::default();
        for part in self.subfields(object, field) {
            let value = match part.name() {
                TYPE_NAME => self.leaf(object)?,
                "agent" => self.agent(Some(agent), &part)?,
                name => self.leaf(&string(name))?,
            };
            self.execution.budget.spend_bytes(Object::overhead(part.key()))?;
            written.push(part.key(), &value);
        }
        Ok(written.finish())
    }
}

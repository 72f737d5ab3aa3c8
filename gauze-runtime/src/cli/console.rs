//! The link that opens the console as two sample agents.

use std::time::Duration;

use uuid::Uuid;

use crate::{agent::Agent, app::App, error::SetupError, http::token::Secret};

const TOKEN_LIFETIME: Duration = Duration::from_secs(2 * 60 * 60);

/// The agents are of the app's first type, with the ids 1 and 2. Their tokens stand in the fragment,
/// which a browser does not send.
pub(super) fn sample_link(app: &App, secret: &Secret, page: &str) -> Result<String, SetupError> {
    let agent_type = app.model().agent_types.first().map_or("", String::as_str);
    let token = |id| secret.token(&Agent::new(agent_type, Uuid::from_u128(id)), TOKEN_LIFETIME);
    Ok(format!("{page}#first={}&second={}", token(1)?, token(2)?))
}

//! The schema of the environment realm.

use gauze_model::names::{Root, TypeName};

use super::{
    generator::{Generator, described, field, with_arguments, with_default},
    names::{
        ACCOUNT, ACCOUNT_TYPE, AGENT_TYPE, CHANGE_PASSWORD, DELETE_ACCOUNT, REQUEST_PASSWORD_RESET,
        RESET_PASSWORD, SESSION_TYPE, SIGN_IN, SIGN_OUT, SIGN_UP, VERIFY_EMAIL,
    },
    types::TypeKind,
};

impl Generator<'_> {
    /// The scalars, the agent's type and the input for its row are added by the caller.
    pub(super) fn environment(&mut self) {
        let agent = || field("agent", &format!("{AGENT_TYPE}!"), "The agent that the account is.");
        let session = [
            field("token", "String!", "The bearer token, for the system realm and for this one."),
            field(
                "expires_at",
                "DateTime!",
                "When the session ends. Each use moves that to 30 days later.",
            ),
            agent(),
        ];
        self.add(SESSION_TYPE, "Someone who has signed in.", TypeKind::Object(session.into()));
        let account = [field("email", "String!", "Its address."), agent()];
        self.add(ACCOUNT_TYPE, "What someone signs in to.", TypeKind::Object(account.into()));
        let queries =
            [field(ACCOUNT, ACCOUNT_TYPE, "The caller's account. It takes a session's token.")];
        self.add(Root::Query.name(), "Reads.", TypeKind::Object(queries.into()));

        let text = |name, description| described(name, "String!", description);
        let email = || text("email", "The address. Letter case makes no difference.");
        let code = || text("code", "The `code` of the link in the mail.");
        let mut sign_up = with_arguments(
            field(
                SIGN_UP,
                SESSION_TYPE,
                "Makes an account, and signs it in. If the app confirms addresses, it mails a code and returns null.",
            ),
            [email(), text("password", "The password to sign in with.")],
        );
        sign_up.1.arguments.extend(self.model.account_entity().map(|entity| {
            let input = TypeName::AttributesInput.of(&entity.name);
            described("attributes", &input, "The values of the agent's own row.")
        }));
        let mutations = [
            sign_up,
            with_arguments(
                field(SIGN_IN, SESSION_TYPE, "Starts a session."),
                [email(), text("password", "The account's password.")],
            ),
            with_arguments(
                field(SIGN_OUT, "Boolean!", "Ends the session whose token is sent."),
                [with_default(
                    "false",
                    described(
                        "everywhere",
                        "Boolean!",
                        "Whether to end the account's other sessions too.",
                    ),
                )],
            ),
            with_arguments(
                field(
                    CHANGE_PASSWORD,
                    "Boolean!",
                    "Changes the password, and ends the account's other sessions. It takes a session's token.",
                ),
                [
                    text("current", "The password until now."),
                    text("new", "The password from now on."),
                ],
            ),
            with_arguments(
                field(
                    DELETE_ACCOUNT,
                    "Boolean!",
                    "Deletes the account, its agent's row and the grants that it was given. It takes a session's token.",
                ),
                [text("password", "The account's password.")],
            ),
            with_arguments(
                field(
                    REQUEST_PASSWORD_RESET,
                    "Boolean!",
                    "Mails a code, if an account has this address. It returns true either way.",
                ),
                [email()],
            ),
            with_arguments(
                field(
                    RESET_PASSWORD,
                    SESSION_TYPE,
                    "Sets the password, starts a session, and ends all others.",
                ),
                [code(), text("password", "The password from now on.")],
            ),
            with_arguments(
                field(
                    VERIFY_EMAIL,
                    SESSION_TYPE,
                    "Confirms an address, makes its account, and signs it in.",
                ),
                [code(), text("password", "The password of that sign-up.")],
            ),
        ];
        self.add(
            Root::Mutation.name(),
            "Writes. Each commits by itself, and a request can have only one other than `sign_out`.",
            TypeKind::Object(mutations.into()),
        );
    }
}

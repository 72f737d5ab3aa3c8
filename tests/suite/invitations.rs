//! Invitations. The rules in all their combinations are held to `model/trees`; these tests are for
//! what that cannot see, and for each rule's plainest case.

use gauze::{
    Agent, App, Code, Method, RealmKind, Role,
    async_graphql::{Object, SimpleObject},
};
use serde_json::{Value, json};

use crate::{
    entities::{self, Note},
    support::{
        Client, Clock, Project, World, accept, call, code_of, day, eventually, id, invite,
        let_time_pass, race, share, sql, transfer, unshare, uuid,
    },
};

const BOARDS: &str = r#"
[app]
agent_types = ["user"]
[entities.board]
methods.create = "public"
[entities.card]
fields.board = { type = "reference", to = "board", on_delete = "cascade", inherit = true }
[entities.team]
group = true
methods.create = "public"
"#;

const FIELDS: &str = "id code table row methods role uses_left expires_at";
const NOTE: (&str, &str) = ("note", "00000000-0000-0000-0000-00000000000a");
const BOARD: (&str, &str) = ("board", NOTE.1);

/// User 1 owns [`NOTE`].
async fn world() -> (World, Clock) {
    let (world, clock) = World::with_teams().await;
    world.user(1).create("note", json!({ "id": NOTE.1 })).await;
    (world, clock)
}

async fn made(client: &Client, target: (&str, &str), more: &str) -> Value {
    client.value(&call(&invite(target, more), FIELDS)).await
}

async fn listed(client: &Client, (table, id): (&str, &str), field: &str) -> Value {
    let query =
        format!(r#"{{ invitations(target: {{table: "{table}", id: "{id}"}}) {{ {field} }} }}"#);
    client.value(&query).await.as_array().unwrap().iter().map(|it| it[field].clone()).collect()
}

async fn withdraw(client: &Client, invitation: &Value) -> Value {
    client.value(&format!("mutation {{ withdraw_invitation(id: {}) }}", invitation["id"])).await
}

async fn granted(client: &Client, invitation: &Value, field: &str) -> Value {
    client.column(&accept(invitation), &format!("gauze__whitelist__{field}")).await
}

#[tokio::test]
async fn accepting_is_the_inviters_share_with_the_caller() {
    let (world, _) = world().await;
    let (owner, guest) = (world.user(1), world.staff(2));
    let invitation = made(&owner, NOTE, "").await;
    let defaults = json!({
        "id": invitation["id"], "code": invitation["code"], "table": "note", "row": NOTE.1,
        "methods": ["read"], "role": "leaf", "uses_left": 1, "expires_at": day(7),
    });
    assert_eq!(invitation, defaults);
    assert_eq!(guest.ids("read_note").await.len(), 0);
    assert_eq!(granted(&guest, &invitation, "granted_by_id").await, json!([id(1)]));
    assert_eq!(guest.ids("read_note").await, [NOTE.1]);
    assert_eq!(guest.code(&share(NOTE, &world.user(3), "")).await, "FORBIDDEN");

    let editors = made(&owner, NOTE, r#"methods: ["update", "read", "read"], role: "trunk""#).await;
    assert_eq!(granted(&guest, &editors, "agent_role").await, json!(["trunk", "trunk"]));
    guest.ids(&share(NOTE, &world.user(3), r#"methods: ["update"]"#)).await;
}

#[tokio::test]
async fn an_invitation_to_a_group_adds_a_member() {
    let (world, _) = world().await;
    let (owner, guest) = (world.user(1), world.user(2));
    let team = owner.create("team", json!({})).await;
    owner.ids(&share(NOTE, &world.group(&team), "")).await;
    guest.ids(&accept(&made(&owner, ("team", &team), r#"methods: ["member"]"#).await)).await;
    assert_eq!(guest.ids("read_note").await, [NOTE.1]);
}

#[tokio::test]
async fn the_code_is_shown_once_and_stored_as_a_hash() {
    let (world, _) = world().await;
    let invitation = made(&world.user(1), NOTE, "").await;
    let code = invitation["code"].as_str().unwrap();
    assert_eq!(code.len(), 43);
    assert_eq!(listed(&world.user(1), NOTE, "code").await, json!([null]));
    let stored = sql::texts(&world.scratch.url, "SELECT code_hash FROM __gauze_invitations").await;
    assert!(stored.len() == 1 && !stored[0].contains(code));
    assert_eq!(world.user(2).code(&accept(&json!({ "code": stored[0] }))).await, "FORBIDDEN");
}

#[tokio::test]
async fn inviting_takes_what_the_share_would() {
    let (world, _) = world().await;
    let [owner, trunk, leaf] = [1, 2, 3].map(|number| world.user(number));
    owner.ids(&share(NOTE, &trunk, r#"role: "trunk""#)).await;
    owner.ids(&share(NOTE, &leaf, "")).await;
    world.allow(&world.user(4), "note", None, &["read"]).await;
    for (client, more, code) in [
        (&trunk, "", "OK"),
        (&trunk, r#"methods: ["read", "update"]"#, "FORBIDDEN"),
        (&leaf, "", "FORBIDDEN"),
        (&world.user(4), "", "FORBIDDEN"),
        (&owner, r#"role: "root""#, "FORBIDDEN"),
        (&world.anonymous(), "", "UNAUTHENTICATED"),
    ] {
        assert_eq!(client.code(&invite(NOTE, more)).await, code, "{more}");
    }
    let [hidden, absent] = [NOTE.1, &id(99)].map(|id| call(&invite(("note", id), ""), "id"));
    assert_eq!(world.user(5).send(&hidden).await, world.user(5).send(&absent).await);
    assert_eq!(world.trusted.code(&invite(NOTE, "")).await, "GRAPHQL_VALIDATION_FAILED");
}

#[tokio::test]
async fn a_mistake_names_its_argument() {
    let (world, clock) = world().await;
    clock.set(3);
    let past = format!(r#"expires_at: "{}""#, day(3));
    for (more, field) in [
        ("methods: []", "methods"),
        (r#"methods: ["member"]"#, "methods"),
        (r#"role: "boss""#, "role"),
        ("uses: 0", "uses"),
        ("uses: -1", "uses"),
        (&past, "expires_at"),
        (r#"expires_at: "soon""#, "expires_at"),
    ] {
        assert_eq!(world.user(1).fault(&invite(NOTE, more)).await, json!(["BAD_INPUT", field]));
    }
    assert_eq!(
        world.user(1).fault(&invite(("notes", NOTE.1), "")).await,
        json!(["BAD_INPUT", "table"])
    );
}

#[tokio::test]
async fn whoever_could_make_an_invitation_sees_it_and_can_withdraw_it() {
    let (world, _) = world().await;
    let [owner, trunk, leaf] = [1, 2, 3].map(|number| world.user(number));
    owner.ids(&share(NOTE, &trunk, r#"role: "trunk""#)).await;
    owner.ids(&share(NOTE, &leaf, "")).await;
    let readers = made(&owner, NOTE, "").await;
    let editors = made(&owner, NOTE, r#"methods: ["read", "update"]"#).await;

    assert_eq!(listed(&owner, NOTE, "id").await, json!([readers["id"], editors["id"]]));
    assert_eq!(listed(&trunk, NOTE, "id").await, json!([readers["id"]]));
    for other in [&leaf, &world.user(4), &world.anonymous()] {
        assert_eq!(listed(other, NOTE, "id").await, json!([]));
        assert_eq!(withdraw(other, &readers).await, false);
    }
    assert_eq!(withdraw(&trunk, &editors).await, false);
    assert_eq!(withdraw(&trunk, &readers).await, true);
    assert_eq!(withdraw(&trunk, &readers).await, false);
    assert_eq!(listed(&owner, NOTE, "id").await, json!([editors["id"]]));
}

#[tokio::test]
async fn a_row_has_at_most_a_hundred() {
    let (world, clock) = world().await;
    let owner = world.user(1);
    let hundred =
        String::from_iter((0..100).map(|it| format!("i{it}: {} {{ id }} ", invite(NOTE, ""))));
    let first = owner.value(&format!("mutation {{ {hundred} }}")).await;
    assert_eq!(owner.code(&invite(NOTE, "")).await, "LIMIT_EXCEEDED");
    assert_eq!(world.user(2).code(&invite(NOTE, "")).await, "FORBIDDEN");
    withdraw(&owner, &first).await;
    assert_eq!(owner.code(&invite(NOTE, "")).await, "OK");
    clock.set(7);
    assert_eq!(owner.code(&invite(NOTE, "")).await, "OK");

    clock.set(8);
    let_time_pass(6).await;
    let stored = "SELECT role FROM __gauze_invitations";
    eventually(async || sql::texts(&world.scratch.url, stored).await.len() == 1).await;
}

#[tokio::test]
async fn an_invitation_is_dead_while_its_inviter_lacks_the_authority() {
    let (world, _) = world().await;
    let [owner, trunk, guest] = [1, 2, 3].map(|number| world.user(number));
    let promote = share(NOTE, &trunk, r#"role: "trunk""#);
    owner.ids(&promote).await;
    let invitation = made(&trunk, NOTE, "").await;
    owner.ids(&unshare(NOTE, &trunk, "")).await;
    assert_eq!(guest.code(&accept(&invitation)).await, "FORBIDDEN");
    assert_eq!(trunk.code(&accept(&invitation)).await, "FORBIDDEN");
    owner.ids(&promote).await;
    assert_eq!(guest.ids(&accept(&invitation)).await.len(), 1);

    let owners = made(&owner, NOTE, "").await;
    owner.ids(&transfer(NOTE, &world.user(4))).await;
    assert_eq!(owner.code(&accept(&owners)).await, "FORBIDDEN");
}

#[tokio::test]
async fn the_grant_ends_with_the_inviters_role_and_not_with_the_code() {
    let (world, clock) = World::with_clock(App::from_toml(BOARDS).unwrap()).await;
    let [owner, trunk, guest] = [1, 2, 3].map(|number| world.user(number));
    owner.create("board", json!({ "id": BOARD.1 })).await;
    let card = owner.create("card", json!({ "board": BOARD.1 })).await;
    let card = ("card", card.as_str());
    let until = |method: &str, end: u32| {
        format!(r#"methods: ["{method}"], role: "trunk", expires_at: "{}""#, day(end))
    };
    for (target, more) in
        [(BOARD, until("read", 5)), (card, until("read", 3)), (card, until("update", 4))]
    {
        owner.ids(&share(target, &trunk, &more)).await;
    }
    let both = made(&trunk, card, r#"methods: ["read", "update"]"#).await;
    assert_eq!(granted(&guest, &both, "expires_at").await, json!([day(5), day(4)]));

    let brief = made(&owner, card, &format!(r#"expires_at: "{}""#, day(1))).await;
    assert_eq!(granted(&guest, &brief, "expires_at").await, json!([null]));
    clock.set(9);
    assert_eq!(guest.ids("read_card").await, [card.1]);
}

#[tokio::test]
async fn it_neither_extends_a_higher_role_nor_raises_a_longer_grant() {
    let (world, _) = world().await;
    let [owner, trunk, leaf] = [1, 2, 3].map(|number| world.user(number));
    owner.ids(&share(NOTE, &trunk, &format!(r#"role: "trunk", expires_at: "{}""#, day(1)))).await;
    let readers = made(&owner, NOTE, "uses: 2").await;
    assert_eq!(granted(&trunk, &readers, "expires_at").await, json!([day(1)]));
    assert_eq!(granted(&leaf, &readers, "expires_at").await, json!([null]));

    let promotion = made(&trunk, NOTE, r#"role: "trunk""#).await;
    let refusal = leaf.send(&call(&accept(&promotion), "id")).await;
    assert!(code_of(&refusal) == "FORBIDDEN" && refusal.to_string().contains("whose role lasts"));
    assert_eq!(listed(&owner, NOTE, "uses_left").await, json!([1]));
}

#[tokio::test]
async fn an_agent_uses_an_invitation_once_and_cannot_come_back_by_it() {
    let (world, _) = world().await;
    let (owner, guest) = (world.user(1), world.user(2));
    let invitation = made(&owner, NOTE, "uses: 3").await;
    assert_eq!(guest.ids(&accept(&invitation)).await.len(), 1);
    owner.ids(&unshare(NOTE, &guest, "")).await;
    assert_eq!(guest.ids(&accept(&invitation)).await.len(), 0);
    assert_eq!(guest.ids("read_note").await.len(), 0);
    assert_eq!(listed(&owner, NOTE, "uses_left").await, json!([2]));

    // The same id under another type is another agent.
    for other in [world.staff(2), world.user(3)] {
        assert_eq!(other.ids(&accept(&invitation)).await.len(), 1);
    }
    assert_eq!(guest.code(&accept(&invitation)).await, "FORBIDDEN");
    assert_eq!(listed(&owner, NOTE, "id").await, json!([]));
}

#[tokio::test]
async fn a_request_that_fails_takes_no_use() {
    let (world, _) = world().await;
    let invitation = made(&world.user(1), NOTE, "").await;
    let both = format!("mutation {{ {} {{ id }} create_vault {{ id }} }}", accept(&invitation));
    assert_eq!(code_of(&world.user(2).send(&both).await), "FORBIDDEN");
    assert_eq!(world.user(2).ids(&accept(&invitation)).await.len(), 1);
}

#[tokio::test]
async fn every_unusable_code_gets_the_same_answer() {
    let (world, clock) = world().await;
    let [owner, trunk, guest] = [1, 2, 3].map(|number| world.user(number));
    owner.ids(&share(NOTE, &trunk, r#"role: "trunk""#)).await;
    let (used, withdrawn, dead) =
        (made(&owner, NOTE, "").await, made(&owner, NOTE, "").await, made(&trunk, NOTE, "").await);
    let expired = made(&owner, NOTE, &format!(r#"expires_at: "{}""#, day(1))).await;
    world.user(4).ids(&accept(&used)).await;
    withdraw(&owner, &withdrawn).await;
    owner.ids(&unshare(NOTE, &trunk, "")).await;
    clock.set(1);

    let answer = async |invitation: &Value| guest.send(&call(&accept(invitation), "id")).await;
    let unknown = answer(&json!({ "code": "\u{0}'" })).await;
    assert_eq!(code_of(&unknown), "FORBIDDEN");
    for invitation in [used, withdrawn, dead, expired] {
        assert_eq!(answer(&invitation).await, unknown);
    }
}

#[tokio::test]
async fn deleting_a_row_deletes_its_invitations_and_those_below_it() {
    let world = World::of(App::from_toml(BOARDS).unwrap()).await;
    let (owner, card) = (world.user(1), ("card", BOARD.1));
    let create = async || {
        owner.create("board", json!({ "id": BOARD.1 })).await;
        owner.create("card", json!({ "id": card.1, "board": BOARD.1 })).await;
    };
    create().await;
    let invitations = [made(&owner, BOARD, "uses: 2").await, made(&owner, card, "").await];
    world.user(3).ids(&accept(&invitations[0])).await;
    owner.ids(&format!(r#"delete_board(where: {{id: "{}"}})"#, BOARD.1)).await;
    let left =
        "SELECT role FROM __gauze_invitations UNION ALL SELECT agent_type FROM __gauze_invitees";
    assert_eq!(sql::texts(&world.scratch.url, left).await, [""; 0]);
    create().await;
    for invitation in &invitations {
        assert_eq!(world.user(2).code(&accept(invitation)).await, "FORBIDDEN");
    }
}

#[tokio::test]
async fn invitations_follow_a_renamed_table_and_go_with_their_entity_or_group() {
    let mut world = World::of(App::from_toml(BOARDS).unwrap()).await;
    let owner = world.user(1);
    owner.create("board", json!({ "id": BOARD.1 })).await;
    let card = owner.create("card", json!({ "board": BOARD.1 })).await;
    let team = owner.create("team", json!({})).await;
    let to_board = made(&owner, BOARD, "").await;
    made(&owner, ("card", &card), "").await;
    made(&owner, ("team", &team), r#"methods: ["member", "read"]"#).await;

    let later =
        "[app]\nagent_types = ['user']\n[entities.board]\ntable = 'boards'\n[entities.team]";
    world.migrate(later, true).await.unwrap();
    let left = sql::texts(&world.scratch.url, "SELECT entity_type FROM __gauze_invitations").await;
    assert_eq!(left, ["boards"]);
    assert_eq!(granted(&world.user(2), &to_board, "entity_type").await, json!(["boards"]));
}

#[tokio::test]
async fn callers_on_two_servers_never_get_more_than_its_uses() {
    let project = Project::new(BOARDS);
    let servers = [(); 2].map(|()| project.serve(&[]));
    let user =
        |number: u32| servers[number as usize % 2].client(Some(Agent::new("user", uuid(number))));
    for uses in [1, 1, 1, 3, 3, 3] {
        let board = user(1).create("board", json!({})).await;
        let operation = accept(&made(&user(1), ("board", &board), &format!("uses: {uses}")).await);
        let callers = Vec::from_iter((2..10).map(user));
        let tries = callers.iter().map(|caller| caller.code(&operation));
        let mut codes = futures_util::future::join_all(tries).await;
        codes.sort();
        assert_eq!(codes, [vec!["FORBIDDEN"; 8 - uses], vec!["OK"; uses]].concat());
        let leaves = format!(
            r#"where: {{gauze__whitelist__entity_id: "{board}", gauze__whitelist__agent_role: "leaf"}}"#
        );
        assert_eq!(user(1).count(&format!("count_whitelist({leaves})")).await, uses as u64);
    }
}

#[tokio::test]
async fn nobody_accepts_after_the_withdrawal_or_the_inviters_removal() {
    let project = Project::new(BOARDS);
    let servers = [(); 2].map(|()| project.serve(&[]));
    let user =
        |number: u32| servers[number as usize % 2].client(Some(Agent::new("user", uuid(number))));
    let (owner, trunk, guest) = (user(1), user(3), user(2));
    for round in 0..28 {
        let board = owner.create("board", json!({})).await;
        let card = owner.create("card", json!({ "board": board })).await;
        owner.ids(&share(("board", &board), &trunk, r#"role: "trunk""#)).await;
        let invitation = made(&trunk, ("card", &card), "uses: 2").await;
        let end = match round % 2 {
            0 => format!("withdraw_invitation(id: {})", invitation["id"]),
            _ => format!("{} {{ id }}", unshare(("board", &board), &trunk, "")),
        };
        // In the same transaction, so a grant that this does not find came after the end.
        let end = format!(
            "mutation {{ {end} removed: {} {{ id }} }}",
            unshare(("card", &card), &guest, "")
        );
        let (accepted, ended) =
            race(round, guest.code(&accept(&invitation)), owner.send(&end)).await;
        let removed = ended["data"]["removed"].as_array().unwrap().len();
        assert_eq!(accepted, ["FORBIDDEN", "OK"][removed], "{ended}");
    }
}

#[tokio::test]
async fn typed_calls_do_the_same() {
    let (world, _) = world().await;
    let (owner, guest, note) = (world.realm(1), world.realm(2), NOTE.1.parse().unwrap());
    let end = day(2).parse().unwrap();
    let offer = owner.invite::<Note>(note).methods([Method::Update, Method::Read]);
    let invitation = offer.role(Role::Trunk).uses(2).expires_at(end).await.unwrap();
    let code = invitation.code.clone().unwrap();
    assert!(!format!("{invitation:?}").contains(&code));

    let grants = guest.accept_invitation(&code).await.unwrap();
    assert_eq!(Vec::from_iter(grants.iter().map(|it| &*it.method)), ["read", "update"]);
    let [listed] = &guest.invitations::<Note>(note).await.unwrap()[..] else { panic!() };
    assert_eq!(
        (listed.uses_left, listed.role, listed.expires_at, &listed.code),
        (1, Role::Trunk, end, &None)
    );
    assert!(guest.withdraw_invitation(invitation.id).await.unwrap());
    assert_eq!(world.realm(3).accept_invitation(&code).await.unwrap_err().code(), Code::Forbidden);
    assert_eq!(owner.invite::<Note>(note).uses(u32::MAX).await.unwrap_err().field(), Some("uses"));
    assert_eq!(
        world.gauze.trusted().invite::<Note>(note).await.unwrap_err().code(),
        Code::BadInput
    );
}

#[tokio::test]
async fn an_app_that_has_these_names_keeps_them() {
    #[derive(SimpleObject)]
    struct Invitation {
        to: String,
    }
    struct Own;
    #[Object(rename_fields = "snake_case")]
    impl Own {
        async fn invite(&self, to: String) -> Invitation {
            Invitation { to }
        }

        async fn accept_invitation(&self) -> bool {
            true
        }
    }
    let app = entities::builder().mutation(Own).build().unwrap();
    assert!(!app.sdl(RealmKind::System).contains("uses_left"));
    let response = World::of(app)
        .await
        .user(1)
        .send(r#"mutation { invite(to: "x") { to } accept_invitation }"#)
        .await;
    assert_eq!(response, json!({ "data": { "invite": { "to": "x" }, "accept_invitation": true } }));
}

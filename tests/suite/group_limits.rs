//! What strangers can do to an agent by putting it, or its team, into their groups.

use serde_json::json;

use crate::support::{Client, World, code_of, filter, share, sql, transfer, unshare};

const MEMBER: &str = r#"methods: ["member"]"#;

fn all_of(operations: impl IntoIterator<Item = String>, selection: &str) -> String {
    let field = |(number, operation)| format!("o{number}: {operation} {{ {selection} }} ");
    format!("mutation {{ {} }}", String::from_iter(operations.into_iter().enumerate().map(field)))
}

async fn teams_of(owner: &Client, count: usize) -> Vec<String> {
    let made = owner.send(&all_of(vec!["create_team".to_owned(); count], "_metadata { id }")).await;
    let rows = made["data"].as_object().unwrap().values();
    rows.map(|rows| rows[0]["_metadata"]["id"].as_str().unwrap().to_owned()).collect()
}

/// The code of one mutation that puts `member` into all of these teams.
async fn put(owner: &Client, member: &Client, teams: &[String]) -> String {
    let shares = teams.iter().map(|team| share(("team", team), member, MEMBER));
    code_of(&owner.send(&all_of(shares, "__typename")).await).to_owned()
}

#[tokio::test]
async fn a_groups_managers_see_and_delete_its_memberships_and_grants() {
    let (world, _) = World::with_teams().await;
    let [owner, trunk, leaf, stranger] = [1, 2, 3, 4].map(|number| world.user(number));
    let team = owner.titled("team", "ours").await;
    owner.ids(&share(("team", &team), &trunk, &format!("{MEMBER}, role: \"trunk\""))).await;
    owner.ids(&share(("team", &team), &leaf, MEMBER)).await;
    let (group, outer) = (world.group(&team), stranger.titled("team", "theirs").await);
    let (direct, inherited) =
        (stranger.titled("note", "spam").await, stranger.titled("note", "more").await);
    stranger.ids(&share(("team", &outer), &group, MEMBER)).await;
    stranger.ids(&share(("note", &direct), &group, "")).await;
    stranger.ids(&share(("note", &inherited), &world.group(&outer), "")).await;
    world.allow(&group, "note", None, &["count"]).await;

    let held_by = |verb: &str, id: &str| {
        format!("{verb}_whitelist({})", filter("whitelist", json!({ "agent_id": id })))
    };
    assert_eq!(owner.ids(&held_by("read", &team)).await.len(), 3);
    for (caller, holder) in [(&leaf, &team), (&owner, &outer)] {
        assert_eq!(caller.ids(&held_by("delete", holder)).await, [""; 0]);
    }
    let widen = format!(
        "update_whitelist({}, attributes: {{gauze__whitelist__method: \"delete\"}})",
        filter("whitelist", json!({ "agent_id": team }))
    );
    assert_eq!(owner.ids(&widen).await, [""; 0]);
    assert_eq!(leaf.code(&unshare(("team", &outer), &group, MEMBER)).await, "FORBIDDEN");

    for removed in [1, 0] {
        assert_eq!(trunk.ids(&unshare(("team", &outer), &group, MEMBER)).await.len(), removed);
    }
    assert_eq!(leaf.titles("read_note").await, json!(["spam"]));
    assert_eq!(owner.ids(&held_by("delete", &team)).await.len(), 2);
    assert_eq!((leaf.titles("read_note").await, leaf.count("count_note").await), (json!([]), 0));
}

#[tokio::test]
async fn an_agent_that_is_sent_a_group_can_leave_it_and_its_founder_cannot() {
    let (world, _) = World::with_teams().await;
    let (sender, heir) = (world.user(1), world.user(2));
    let (team, note) = (sender.titled("team", "t").await, sender.titled("note", "spam").await);
    sender.ids(&share(("note", &note), &world.group(&team), "")).await;
    assert_eq!(sender.ids(&unshare(("team", &team), &sender, "")).await, [""; 0]);
    sender.ids(&transfer(("team", &team), &heir)).await;
    assert_eq!(heir.titles("read_note").await, json!(["spam"]));

    assert_eq!(sender.ids(&unshare(("team", &team), &heir, "")).await, [""; 0]);
    let left = heir.column(&unshare(("team", &team), &heir, ""), "gauze__whitelist__method").await;
    assert_eq!((left, heir.titles("read_note").await), (json!(["member"]), json!([])));
    assert_eq!(heir.ids(&format!(r#"delete_team(where: {{id: "{team}"}})"#)).await, [team]);
}

#[tokio::test]
async fn strangers_can_put_a_team_into_only_so_many_groups_and_it_goes_on_working() {
    let (world, _) = World::with_teams().await;
    let [victim, first, second, friend, recruit] = [1, 2, 3, 4, 5].map(|number| world.user(number));
    let team = victim.titled("team", "ours").await;
    let (group, junk) = (world.group(&team), teams_of(&first, 251).await);

    assert_eq!(put(&first, &group, &junk).await, "LIMIT_EXCEEDED");
    assert_eq!(victim.count("count_whitelist").await, 6);
    // Nor does it help to nest them afterwards, above a group that is the stranger's own.
    assert_eq!(put(&first, &group, &junk[..1]).await, "OK");
    assert_eq!(put(&first, &world.group(&junk[0]), &junk[1..250]).await, "OK");
    assert_eq!(put(&first, &world.group(&junk[1]), &junk[250..]).await, "LIMIT_EXCEEDED");

    // Another gets a fifth as many, and no more by joining it to groups that it has nested already.
    let more = teams_of(&second, 51).await;
    assert_eq!(put(&second, &group, &more).await, "LIMIT_EXCEEDED");
    assert_eq!(put(&second, &world.group(&more[50]), &more[..50]).await, "OK");
    assert_eq!(put(&second, &group, &more[50..]).await, "LIMIT_EXCEEDED");
    assert_eq!(put(&second, &group, &more[..50]).await, "OK");

    let others_team = world.group(&recruit.titled("team", "theirs").await);
    assert_eq!(put(&victim, &others_team, std::slice::from_ref(&team)).await, "OK");
    let company = teams_of(&friend, 1).await;
    assert_eq!(put(&friend, &group, &company).await, "OK");
    assert_eq!(put(&victim, &recruit, std::slice::from_ref(&team)).await, "OK");
    assert_eq!(put(&victim, &group, &teams_of(&victim, 30).await).await, "OK");
}

#[tokio::test]
async fn a_stranger_that_uses_up_an_agents_quota_does_not_lock_it_out() {
    let (world, _) = World::with_teams().await;
    let [victim, stranger, friend] = [1, 2, 3].map(|number| world.user(number));
    // Many memberships among few groups cost as much as many groups.
    let junk = teams_of(&stranger, 62).await;
    let (lower, upper) = junk.split_at(31);
    for team in lower {
        assert_eq!(put(&stranger, &world.group(team), upper).await, "OK");
    }
    assert_eq!(put(&stranger, &victim, lower).await, "OK");
    assert_eq!(put(&stranger, &victim, &upper[..8]).await, "OK");
    assert_eq!(put(&stranger, &victim, &upper[8..9]).await, "LIMIT_EXCEEDED");
    let gift = stranger.titled("team", "gift").await;
    assert_eq!(stranger.code(&transfer(("team", &gift), &victim)).await, "LIMIT_EXCEEDED");

    // The stranger has been at the friend's team too.
    let team = teams_of(&friend, 1).await;
    assert_eq!(put(&stranger, &world.group(&team[0]), &teams_of(&stranger, 30).await).await, "OK");
    assert_eq!(put(&friend, &victim, &team).await, "OK");
    assert_eq!(put(&friend, &victim, &teams_of(&friend, 100).await).await, "OK");
    assert_eq!(teams_of(&victim, 30).await.len(), 30);
    assert_eq!(put(&world.trusted, &victim, &upper[8..]).await, "OK");

    let from_stranger =
        filter("whitelist", json!({ "agent_id": victim.id(), "granted_by_id": stranger.id() }));
    assert_eq!(victim.ids(&format!("delete_whitelist({from_stranger})")).await.len(), 39);
    assert_eq!(put(&friend, &victim, &teams_of(&friend, 25).await).await, "OK");
}

#[tokio::test]
async fn writes_that_race_cannot_pass_the_quota_together() {
    let (world, _) = World::with_teams().await;
    let [victim, stranger] = [1, 2].map(|number| world.user(number));
    let (group, junk) =
        (world.group(&victim.titled("team", "ours").await), teams_of(&stranger, 262).await);
    assert_eq!(put(&stranger, &group, &junk[..2]).await, "OK");
    if world.scratch.is_postgres() {
        // A slow commit, so that each write is checked before the other can be seen.
        let slow = "CREATE FUNCTION slow() RETURNS trigger LANGUAGE plpgsql AS $$ BEGIN PERFORM pg_sleep(0.01); RETURN NULL; END $$;
            CREATE CONSTRAINT TRIGGER slow AFTER INSERT ON __gauze_access INITIALLY DEFERRED FOR EACH ROW EXECUTE FUNCTION slow()";
        sql::run(&world.scratch.url, slow).await;
    }
    let (left, right) = (world.group(&junk[0]), world.group(&junk[1]));
    let codes =
        tokio::join!(put(&stranger, &left, &junk[2..132]), put(&stranger, &right, &junk[132..]));
    let mut codes = <[_; 2]>::from(codes);
    codes.sort();
    assert_eq!(codes, ["LIMIT_EXCEEDED", "OK"]);
}

#[tokio::test]
async fn a_membership_that_is_changed_counts_against_whoever_changes_it() {
    let (world, _) = World::with_teams().await;
    let [victim, first, second] = [1, 2, 3].map(|number| world.user(number));
    let (team, junk) = (victim.titled("team", "ours").await, teams_of(&first, 250).await);
    assert_eq!(put(&first, &world.group(&team), &junk).await, "OK");
    assert_eq!(put(&second, &world.group(&team), &teams_of(&second, 50).await).await, "OK");
    first.ids(&transfer(("team", &junk[0]), &second)).await;
    let held = filter("whitelist", json!({ "agent_id": team, "entity_id": junk[0] }));
    let sign_anew = format!(
        r#"update_whitelist({held}, attributes: {{gauze__whitelist__expires_at: "2999-01-01T00:00:00Z"}})"#
    );
    assert_eq!(second.code(&sign_anew).await, "LIMIT_EXCEEDED");
    assert_eq!(second.ids(&format!("delete_whitelist({held})")).await.len(), 1);
}

#[tokio::test]
async fn strangers_together_stop_at_a_bound_that_leaves_room_for_a_small_group() {
    let (world, _) = World::with_teams().await;
    let [victim, builder, other_builder, joiner, friend] =
        [1, 2, 3, 4, 5].map(|number| world.user(number));
    let group = world.group(&victim.titled("team", "ours").await);
    let doors = teams_of(&joiner, 3).await;
    for (builder, door, size) in [(&builder, 0, 249), (&other_builder, 1, 249), (&builder, 2, 100)]
    {
        assert_eq!(
            put(builder, &world.group(&doors[door]), &teams_of(builder, size).await).await,
            "OK"
        );
    }
    assert_eq!(put(&joiner, &group, &doors[..2]).await, "OK");
    assert_eq!(put(&joiner, &group, &doors[2..]).await, "LIMIT_EXCEEDED");
    for (stranger, count) in [(&world.user(6), 50), (&world.user(7), 50)] {
        assert_eq!(put(stranger, &group, &teams_of(stranger, count).await).await, "OK");
    }
    let own = teams_of(&friend, 26).await;
    assert_eq!(put(&friend, &group, &own).await, "LIMIT_EXCEEDED");
    assert_eq!(put(&friend, &group, &own[..25]).await, "OK");
}

#[tokio::test]
async fn a_delete_that_takes_its_callers_own_membership_is_judged_as_things_stood() {
    let (world, _) = World::with_teams().await;
    let [sender, heir, member] = [1, 2, 3].map(|number| world.user(number));
    let team = sender.titled("team", "t").await;
    sender.ids(&share(("team", &team), &member, MEMBER)).await;
    sender.ids(&transfer(("team", &team), &heir)).await;
    let members = filter("whitelist", json!({ "entity_id": team, "method": "member" }));
    assert_eq!(heir.ids(&format!("delete_whitelist({members})")).await.len(), 2);
    assert_eq!(member.count("count_whitelist").await, 0);
}

//! Where a statement's text meets its values.

use std::hash::Hash;

use gauze_model::Entity;
use sea_orm::sea_query;

use crate::{
    db::session::Session,
    error::Result,
    plan::{planner::Planner, predicate::RowPlanner},
    query::{predicate::Predicate, statement::Statement},
    sql::{self, builder::SqlBuilder},
};

/// A small or rare statement, for which `write` binds the values and gives the text in one step.
pub(crate) fn build_statement(
    session: &Session,
    write: impl Fn(&Planner, &SqlBuilder) -> String,
) -> Statement {
    let mut arguments = Vec::new();
    let sql = SqlBuilder::statement(session.backend(), |sql| {
        let planner = Planner::new(session.backend(), session.now);
        let text = write(&planner, sql);
        arguments = planner.into_arguments();
        text
    });
    Statement { sql, arguments }
}

/// A statement that has a plan of its own. `render` can see no value, so its text is kept for all
/// plans of the same shape.
pub(super) fn plan_and_render<Plan: Hash>(
    session: &Session,
    plan: impl FnOnce(&Planner) -> Result<Plan>,
    render: fn(&SqlBuilder, &Plan) -> String,
) -> Result<Statement> {
    let planner = Planner::new(session.backend(), session.now);
    let plan = plan(&planner)?;
    Ok(render_plan(session, planner, &plan, render))
}

/// As [`plan_and_render`], for a plan that has been made with this planner.
pub(super) fn render_plan<Plan: Hash>(
    session: &Session,
    planner: Planner,
    plan: &Plan,
    render: fn(&SqlBuilder, &Plan) -> String,
) -> Statement {
    let write = || SqlBuilder::statement(planner.backend, |sql| render(sql, plan));
    // A database serves one model on one backend, so the key needs neither.
    let sql = session.database().statements.text(&(render, plan), write);
    Statement { sql, arguments: planner.into_arguments() }
}

/// A predicate as a condition on the entity's table, for a query that the app writes itself.
pub(crate) fn embedded_condition(
    session: &Session,
    entity: &Entity,
    predicate: &Predicate,
) -> sea_query::Expr {
    let planner = Planner::new(session.backend(), session.now);
    let condition = RowPlanner::new(&planner, entity).predicate(predicate);
    let values = session.encode(planner.into_arguments());
    let sql = SqlBuilder::embedded_condition(session.backend(), values.len(), |sql| {
        sql::expr::condition(sql, entity, &condition)
    });
    sea_query::Expr::cust_with_values(sql, values)
}

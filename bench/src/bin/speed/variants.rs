//! The peers' workloads, on Gauze against itself: behind a pooler, and as another build.

use std::path::Path;

use anyhow::Result;
use gauze_bench::{Server, gauze_binary};

use crate::{
    cluster::PgBouncer,
    contestants::{self, Contestant, gauze},
    data::{Data, Engine},
    peers::{compare, filled},
};

fn serve(name: &'static str, binary: &Path, data: &Data<'_>) -> Result<Contestant> {
    let server = Server::start(&mut contestants::serve(binary, data))?;
    Ok(Contestant { name, server, words: gauze })
}

pub fn behind_a_pooler(engine: &Engine) -> Result<()> {
    let Engine::Postgres(cluster) = engine else { return Ok(()) };
    let binary = gauze_binary()?;
    let direct = filled(engine, "pooled", &binary)?;
    direct.settle()?;
    let pooler = PgBouncer::start(cluster.port, "pool_mode = transaction");
    let pooled = Data { engine, url: format!("{}?dbname=pooled", pooler.url()) };
    let contestants = [serve("direct", &binary, &direct)?, serve("PgBouncer", &binary, &pooled)?];
    compare(engine, &contestants).map(drop)
}

pub fn against(baseline: &Path, engine: &Engine) -> Result<()> {
    let mut contestants = Vec::new();
    for (name, binary) in [("baseline", std::path::absolute(baseline)?), ("gauze", gauze_binary()?)]
    {
        let data = filled(engine, name, &binary)?;
        data.settle()?;
        contestants.push(serve(name, &binary, &data)?);
    }
    compare(engine, &contestants).map(drop)
}

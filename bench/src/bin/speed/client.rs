//! Requests, and a connection that sends them one at a time.

use std::{
    io::{BufRead, BufReader, Read, Write},
    net::TcpStream,
    time::{Duration, Instant},
};

use anyhow::{Context, Result};
use gauze::{Agent, Secret, Uuid};
use gauze_bench::{SYSTEM_SECRET, Server};
use serde_json::{Value, json};

pub fn id(number: u64) -> String {
    Uuid::from_u128(number.into()).to_string()
}

pub fn token(user: u64) -> Result<String> {
    let agent = Agent::new("user", Uuid::from_u128(user.into()));
    Ok(Secret::new(SYSTEM_SECRET)?.token(&agent, Duration::from_secs(24 * 3600))?)
}

/// A request as it goes over the wire. One with no body is a GET.
pub fn request(path: &str, token: &str, body: Option<Value>) -> String {
    let (method, body) = body.map_or(("GET", String::new()), |body| ("POST", body.to_string()));
    format!(
        "{method} {path} HTTP/1.1\r\nHost: bench\r\nAuthorization: Bearer {token}\r\n\
         Content-Type: application/json\r\nContent-Length: {}\r\n\r\n{body}",
        body.len()
    )
}

pub fn to_gauze(token: &str, query: &str, variables: Value) -> String {
    request("/system/graphql", token, Some(json!({ "query": query, "variables": variables })))
}

/// Every value that stands under one of `keys`, at any depth, in order.
pub fn values_at(answer: &Value, keys: &[&str]) -> Vec<Value> {
    match answer {
        Value::Array(items) => items.iter().flat_map(|item| values_at(item, keys)).collect(),
        Value::Object(entries) => entries
            .iter()
            .flat_map(|(key, value)| match keys.contains(&key.as_str()) {
                true => vec![value.clone()],
                false => values_at(value, keys),
            })
            .collect(),
        _ => Vec::new(),
    }
}

pub fn titles(notes: impl IntoIterator<Item = u64>) -> Vec<Value> {
    notes.into_iter().map(|note| format!("Note {note}").into()).collect()
}

pub struct Client(BufReader<TcpStream>);

impl Client {
    pub fn of(server: &Server) -> Result<Self> {
        let stream = TcpStream::connect(&server.address)?;
        stream.set_nodelay(true)?;
        Ok(Self(BufReader::new(stream)))
    }

    pub fn send(&mut self, request: &str) -> Result<Vec<u8>> {
        self.0.get_mut().write_all(request.as_bytes())?;
        let (mut line, mut length) = (String::new(), None);
        while self.0.read_line(&mut line)? > 2 {
            let given =
                line.to_lowercase().strip_prefix("content-length:").map(|n| n.trim().parse());
            length = length.or(given.transpose()?);
            line.clear();
        }
        let mut body = vec![0; length.context("an answer has no length")?];
        self.0.read_exact(&mut body)?;
        Ok(body)
    }

    /// Null for an answer that is not JSON.
    pub fn ask(&mut self, request: &str) -> Result<Value> {
        Ok(serde_json::from_slice(&self.send(request)?).unwrap_or_default())
    }
}

/// Sends each request once, over so many connections at a time. It gives the answers in order, and
/// how long all of them took.
pub fn send_all(
    server: &Server,
    connections: usize,
    requests: &[String],
) -> Result<(Vec<Vec<u8>>, Duration)> {
    let parts = requests.chunks(requests.len().div_ceil(connections));
    let parts = parts.map(|part| Ok((Client::of(server)?, part))).collect::<Result<Vec<_>>>()?;
    let start = Instant::now();
    let answers = std::thread::scope(|scope| {
        let send = |(mut client, part): (Client, &[String])| {
            part.iter().map(|request| client.send(request)).collect::<Result<Vec<_>>>()
        };
        let threads = Vec::from_iter(parts.into_iter().map(|part| scope.spawn(move || send(part))));
        let ended = threads.into_iter().map(|it| it.join().ok().context("a client panicked")?);
        ended.collect::<Result<Vec<_>>>()
    })?;
    Ok((answers.concat(), start.elapsed()))
}

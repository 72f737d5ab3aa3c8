//! One connection of `graphql-transport-ws`, from `connection_init` to its end.

use std::{convert::Infallible, sync::Arc};

use axum::{
    extract::ws::WebSocket,
    http::{header, request::Parts},
};
use futures_util::StreamExt;

use super::{
    client::{Client, LiveEndpoint},
    messages::{self, ACK, Close, Incoming, PONG, PROTOCOL},
    operations::{Operations, Output},
    socket::Socket,
};
use crate::{
    error::{Code, Error},
    http::telemetry::RequestLog,
};

/// `log` is that of the upgrade. It is written once the caller is let in, or is not.
pub(super) async fn serve(
    socket: WebSocket,
    live: Arc<LiveEndpoint>,
    request: Parts,
    mut log: RequestLog,
) {
    let has_protocol = socket.protocol().is_some_and(|protocol| protocol == PROTOCOL);
    let mut socket = Socket::new(socket, &live);
    let Err(close) = async {
        let client = match has_protocol {
            // Boxed, as every idle connection would otherwise hold the room for it.
            true => Box::pin(initialise(&mut socket, live, request)).await,
            false => Err(Close::WRONG_PROTOCOL),
        };
        log.set_outcome(client.as_ref().err().map(Close::error_code));
        log.agent = client.as_ref().ok().and_then(|client| client.realm.agent().cloned());
        drop(log);
        let client = client?;
        let operations = Operations::new(Arc::clone(&client));
        Connection { socket: &mut socket, client, operations }.serve().await
    }
    .await;
    Box::pin(socket.close(close)).await;
}

async fn initialise(
    socket: &mut Socket,
    live: Arc<LiveEndpoint>,
    mut request: Parts,
) -> Result<Arc<Client>, Close> {
    let init = async {
        loop {
            let text = socket.receive().await?;
            match Incoming::parse(&text)? {
                Incoming::ConnectionInit => return messages::authorization(&text, live.limits()),
                Incoming::Subscribe(_) => return Err(Close::TOO_EARLY),
                Incoming::Ping => socket.send(PONG).await?,
                Incoming::Pong | Incoming::Complete(_) => {}
            }
        }
    };
    let authorization = tokio::select! {
        biased;
        () = live.scheduler().stopping.cancelled() => return Err(Close::STOPPING),
        () = tokio::time::sleep(live.limits().connection_init_timeout) => return Err(Close::NO_INIT),
        authorization = init => authorization?,
    };
    if let Some(authorization) = authorization {
        request.headers.insert(header::AUTHORIZATION, authorization);
    }
    let realm = live.authenticate(&request).await.map_err(|error| {
        let has_token = request.headers.contains_key(header::AUTHORIZATION);
        let lacks_token = !has_token && error.code() == Code::Unauthenticated;
        if lacks_token && live.endpoint.handler.takes_tokens() {
            Close::NO_TOKEN
        } else {
            Close::refusing(&error)
        }
    })?;
    socket.send(ACK).await?;
    Ok(Client::new(live, request, realm))
}

struct Connection<'a> {
    socket: &'a mut Socket,
    client: Arc<Client>,
    operations: Operations,
}

impl Connection<'_> {
    /// It does one thing at a time, so a client that does not read is not listened to either.
    async fn serve(mut self) -> Result<Infallible, Close> {
        let mut end_of_credentials = self.client.end_of_credentials();
        let stopping = self.client.live.scheduler().stopping.clone();
        while !stopping.is_cancelled() {
            tokio::select! {
                text = self.socket.receive() => Box::pin(self.answer(&text?)).await?,
                Some(output) = self.operations.next() => Box::pin(self.deliver(output)).await?,
                Some(error) = end_of_credentials.next() => return Err(Box::pin(self.refuse(error)).await),
                () = stopping.cancelled() => {}
            }
        }
        Err(Box::pin(self.finish_with(Close::STOPPING)).await)
    }

    async fn answer(&mut self, text: &str) -> Result<(), Close> {
        match Incoming::parse(text)? {
            Incoming::ConnectionInit => return Err(Close::SECOND_INIT),
            Incoming::Ping => self.socket.send(PONG).await?,
            Incoming::Pong => {}
            Incoming::Subscribe(id) if self.operations.has(&id) => return Err(Close::ID_IN_USE),
            Incoming::Subscribe(id) => self.start(&id, text).await?,
            Incoming::Complete(id) => self.operations.stop(&id),
        }
        Ok(())
    }

    async fn start(&mut self, id: &str, text: &str) -> Result<(), Close> {
        let client = Arc::clone(&self.client);
        let endpoint = &client.live.endpoint;
        let mut log = endpoint.start_log(&client.request.headers);
        let refusal = client.admit(&mut log).await.err().map(|refusal| refusal.error);
        // A subscription outlasts a database that is away, and each of its runs checks the credentials.
        if let Some(error) = refusal.clone().filter(|error| error.code() != Code::Unavailable) {
            return self.turn_down(id, error, log).await;
        }
        let prepared = match messages::request(text, &endpoint.limits) {
            Ok(request) => endpoint.service.prepare(request).await,
            Err(error) if error.code() == Code::LimitExceeded => Err(vec![error.into()]),
            Err(error) => {
                log.set_outcome(Some(error.code()));
                return Err(Close::invalid(error));
            }
        };
        match prepared {
            Ok(prepared) => {
                log.operation = prepared.name().cloned();
                if let Some(error) = refusal.filter(|_| !prepared.is_subscription()) {
                    return self.turn_down(id, error, log).await;
                }
                let Err(error) = self.operations.start(id, prepared, log) else { return Ok(()) };
                self.fail(id, error).await
            }
            Err(problems) => {
                log.set_outcome(problems.first().map(|problem| problem.error.code()));
                self.socket.send(messages::error(id, &problems)).await
            }
        }
    }

    async fn turn_down(
        &mut self,
        id: &str,
        error: Error,
        mut log: RequestLog,
    ) -> Result<(), Close> {
        log.set_outcome(Some(error.code()));
        self.fail(id, error).await
    }

    async fn deliver(&mut self, output: Output) -> Result<(), Close> {
        match output.delivery.result {
            Ok(_) => self.send(output).await,
            Err(error) => self.fail(&output.id, error).await,
        }
    }

    async fn send(&mut self, Output { id, delivery, is_last }: Output) -> Result<(), Close> {
        match &delivery.result {
            Ok(response) => self.socket.send(messages::next(&id, response)).await?,
            Err(error) => {
                return self.socket.send(messages::error(&id, &[error.clone().into()])).await;
            }
        }
        if is_last { self.socket.send(messages::complete(&id)).await } else { Ok(()) }
    }

    /// Ends one operation, and with it the connection if the credentials are at fault.
    async fn fail(&mut self, id: &str, error: Error) -> Result<(), Close> {
        self.operations.stop(id);
        self.socket.send(messages::error(id, &[error.clone().into()])).await?;
        match error.code() {
            Code::Unauthenticated | Code::Forbidden => Err(self.refuse(error).await),
            _ => Ok(()),
        }
    }

    async fn refuse(&mut self, error: Error) -> Close {
        let (close, problems) = (Close::refusing(&error), [error.into()]);
        for id in self.operations.stop_reads() {
            if let Err(close) = self.socket.send(messages::error(&id, &problems)).await {
                return close;
            }
        }
        self.finish_with(close).await
    }

    /// For when no subscription runs any more. The client must still learn what came of its mutations.
    async fn finish_with(&mut self, close: Close) -> Close {
        while let Some(output) = self.operations.next().await {
            if let Err(close) = self.send(output).await {
                return close;
            }
        }
        close
    }
}

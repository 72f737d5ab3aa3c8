//! `gauze serve`.

use std::{
    io::{self, IsTerminal},
    net::SocketAddr,
    num::NonZeroU32,
    path::Path,
    pin::pin,
    sync::Arc,
    time::Duration,
};

use axum::{Router, extract::ConnectInfo, http::Request};
use futures_util::future::BoxFuture;
use hyper::service::{Service, service_fn};
use hyper_util::{
    rt::{TokioIo, TokioTimer},
    service::TowerToHyperService,
};
use tokio::{net::TcpListener, sync::Notify};
use tokio_io_timeout::TimeoutWriter;
use tokio_util::{sync::CancellationToken, task::TaskTracker};

#[cfg(feature = "accounts")]
use super::accounts;
use super::{
    args::Arguments,
    console, not_found,
    process::{print, program_name},
    secrets,
    static_files::PublicFolder,
};
use crate::{
    app::App,
    error::SetupError,
    http::{self, Routes, token::Secret},
    instance::Gauze,
};

const MAX_OPEN_FILES: u64 = 1 << 20;

pub(super) type OnListening =
    Box<dyn FnOnce(Listening) -> BoxFuture<'static, crate::error::Result<()>> + Send>;

/// A server that has its port, as [`Cli::on_listening`](crate::Cli::on_listening) sees it.
#[derive(Debug)]
pub struct Listening {
    address: SocketAddr,
    secret: Secret,
    gauze: Gauze,
}

impl Listening {
    /// Where the server is, such as `http://127.0.0.1:4000`.
    pub fn url(&self) -> String {
        url_of(self.address)
    }

    /// The app, on its database.
    pub fn gauze(&self) -> &Gauze {
        &self.gauze
    }

    /// The system realm's secret, to make tokens with.
    pub fn secret(&self) -> &Secret {
        &self.secret
    }
}

fn url_of(address: SocketAddr) -> String {
    format!("http://{address}")
}

pub(super) async fn serve(
    app: App,
    arguments: &Arguments,
    entities: &Path,
    on_listening: Option<OnListening>,
) -> Result<(), SetupError> {
    let provider = secrets::provider()?;
    provider.iter().try_for_each(|provider| provider.check(&app))?;
    let (secret, database_secret) = (secrets::system(entities)?, secrets::database()?);
    if let Some(database_secret) = &database_secret {
        database_secret.check_differs_from(&secret)?;
    }
    let public_folder = arguments
        .static_folder
        .as_deref()
        .map(|folder| PublicFolder::new(folder, entities, &arguments.database()))
        .transpose()?;
    let cannot_listen = |error| {
        let address = gauze_model::quoted(&arguments.listen);
        SetupError::new(format!(
            "cannot listen on {address}: {error}; choose another address with --listen, such as 127.0.0.1:4001"
        ))
    };
    let listener = TcpListener::bind(&arguments.listen).await.map_err(cannot_listen)?;
    let address = listener.local_addr().map_err(cannot_listen)?;
    let url = url_of(address);
    let has_console = !arguments.no_console;
    let console_page =
        format!("{url}/{}", if has_console && public_folder.is_some() { "console" } else { "" });
    #[cfg(feature = "accounts")]
    let app = accounts::with_mail(app, entities, Some(&console_page))?;
    let gauze = Gauze::connect(app.clone(), arguments.database_with_replicas()).await?;
    let listening = Listening { address, secret: secret.clone(), gauze: gauze.clone() };

    let origins = arguments.cors_origin.iter().filter(|origin| !origin.trim().is_empty());
    let mut routes =
        Routes::new(gauze.clone(), secret).metrics(arguments.metrics).cors_origins(origins)?;
    if let Some(provider) = provider {
        routes = routes.identity_provider(provider)?;
    }
    if let Some((requests, period)) = arguments.rate_limit
        && let Some(requests) = NonZeroU32::new(requests)
    {
        routes = routes.rate_limit(requests, period)?;
    }
    let mut urls = format!("System realm:   {url}/system/graphql\n");
    if let Some(database_secret) = database_secret {
        routes = routes.trusted_realm(database_secret)?;
        urls += &format!("Database realm: {url}/database/graphql\n");
    }
    #[cfg(any(feature = "accounts", feature = "live"))]
    {
        let proxies = arguments.trusted_proxy.iter().filter(|proxy| !proxy.trim().is_empty());
        routes = routes.trusted_proxies(proxies)?;
    }
    #[cfg(feature = "accounts")]
    {
        urls += &accounts::describe(&app, &url);
    }
    if arguments.metrics {
        urls += &format!("Metrics:        {url}/metrics\n");
    }
    let mut router = routes.console(has_console).into_router().fallback(not_found::answer);
    if let Some(folder) = public_folder {
        router = router.fallback_service(folder.into_fallback());
        urls += &format!("Your app:       {url}/\n");
    } else if has_console {
        router = router.route("/", http::console::page());
    }
    if has_console {
        urls += &format!("Console:        {console_page}\n");
    }
    let stop = stop_signal()
        .map_err(|error| SetupError::new(format!("cannot listen for signals: {error}")))?;
    print(&format!("{urls}Health:         {url}/health"))?;
    match on_listening {
        Some(work) => work(listening).await?,
        None => {
            if has_console && app.model().accounts.is_none() {
                print(&way_into_console(&listening, &console_page)?)?;
            }
            print(&first_request(&app, &url))?;
        }
    }

    // Each subscriber keeps a socket open, and many systems start a process with room for 1,024 files.
    if let Err(error) = rlimit::increase_nofile_limit(MAX_OPEN_FILES) {
        tracing::warn!(cause = ?error.to_string(), "the limit on open files stays as it is");
    }
    let timeout = app.limits().timeout;
    let connections = accept(listener, router, timeout, arguments.idle_timeout, stop).await;
    // A request may take the limit once to arrive and once to run.
    let requests = tokio::time::timeout(timeout * 2, connections.wait());
    #[cfg(feature = "live")]
    let requests = futures_util::future::join(requests, gauze.stop_live_queries());
    let _ = requests.await;
    gauze.close().await;
    Ok(())
}

/// For an app that nobody can sign in to. The link has tokens, so only a developer's own terminal gets it.
fn way_into_console(server: &Listening, page: &str) -> Result<String, SetupError> {
    if !(io::stdout().is_terminal() && server.address.ip().is_loopback()) {
        let command = format!("{} console --listen {}", program_name(), server.address);
        return Ok(format!(
            "\nFor a link that opens the console as two sample agents:\n  {command}"
        ));
    }
    let link = console::sample_link(server.gauze.app(), &server.secret, page)?;
    Ok(format!("\nOpen the console as two sample agents, for two hours:\n  {link}"))
}

/// What a newcomer can do next. It has no token in it, since this output often ends up in a log.
fn first_request(app: &App, url: &str) -> String {
    let agent_type = app.model().agent_types.first().map_or("", String::as_str);
    let sign_up = match app.model().accounts {
        Some(_) => "\nPeople get an account and a token from `sign_up`, at /environment/graphql.\n",
        None => "",
    };
    format!(
        "{sign_up}\nTo call it as a sample agent with no account, in another terminal and this folder:\n  \
         TOKEN=$({} token --agent-type '{agent_type}' --agent-id 00000000-0000-0000-0000-000000000001)\n  \
         curl {url}/system/graphql -H \"Authorization: Bearer $TOKEN\" -H 'Content-Type: application/json' \\\n    \
         -d '{{\"query\": \"{{ _agent {{ type id }} }}\"}}'",
        program_name()
    )
}

/// Serves until `stop`, and gives the connections, which end when their running requests have. axum's
/// own loop cannot limit how long a client takes over its headers, or leaves its response unread.
async fn accept(
    mut listener: TcpListener,
    router: Router,
    timeout: Duration,
    idle_timeout: Duration,
    stop: impl Future<Output = ()>,
) -> TaskTracker {
    let (connections, stopping) = (TaskTracker::new(), CancellationToken::new());
    let mut stop = pin!(stop);
    loop {
        let (stream, peer) = tokio::select! {
            accepted = axum::serve::Listener::accept(&mut listener) => accepted,
            () = &mut stop => break,
        };
        let _ = stream.set_nodelay(true);
        let mut stream = TimeoutWriter::new(stream);
        stream.set_timeout(Some(timeout));
        let (router, first_request) =
            (TowerToHyperService::new(router.clone()), Arc::new(Notify::new()));
        let has_asked = Arc::clone(&first_request);
        let service = service_fn(move |mut request: Request<_>| {
            first_request.notify_one();
            request.extensions_mut().insert(ConnectInfo(peer));
            router.call(request)
        });
        let mut builder = hyper::server::conn::http1::Builder::new();
        // This runs from the end of one request to the last header of the next.
        builder.timer(TokioTimer::new()).header_read_timeout(idle_timeout);
        let mut connection = Box::pin(
            builder.serve_connection(TokioIo::new(Box::pin(stream)), service).with_upgrades(),
        );
        let stopping = stopping.child_token();
        connections.spawn(async move {
            tokio::select! {
                _ = &mut connection => {}
                Err(_) = tokio::time::timeout(timeout, has_asked.notified()) => {}
                () = stopping.cancelled() => {
                    connection.as_mut().graceful_shutdown();
                    let _ = connection.await;
                }
            }
        });
    }
    stopping.cancel();
    connections.close();
    connections
}

/// Listens from this call on, not from the first poll, so that no early signal kills the process.
#[cfg(unix)]
fn stop_signal() -> io::Result<impl Future<Output = ()>> {
    use tokio::signal::unix::{SignalKind, signal};
    let (mut interrupt, mut terminate) =
        (signal(SignalKind::interrupt())?, signal(SignalKind::terminate())?);
    Ok(async move {
        tokio::select! {
            _ = interrupt.recv() => {}
            _ = terminate.recv() => {}
        }
    })
}

#[cfg(not(unix))]
fn stop_signal() -> io::Result<impl Future<Output = ()>> {
    let mut interrupt = tokio::signal::windows::ctrl_c()?;
    Ok(async move { _ = interrupt.recv().await })
}

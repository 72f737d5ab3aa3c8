//! `--static`: the files of a front end, served beside the API.

use std::{
    fs, iter,
    path::{Path, PathBuf},
};

use axum::{
    body::Body,
    extract::{Request, State},
    http::{HeaderValue, Method, StatusCode, Uri, header},
    response::{IntoResponse, Response},
    routing::{MethodRouter, any},
};
use percent_encoding::percent_decode_str;
use tower::ServiceExt;
use tower_http::services::ServeDir;

use super::not_found;
use crate::{error::SetupError, http::compressed, instance::DatabaseOptions};

/// A folder that holds none of the server's own files.
pub(super) struct PublicFolder(PathBuf);

impl PublicFolder {
    /// Neither the declarations nor the database need exist yet.
    pub fn new(
        folder: &Path,
        entities: &Path,
        database: &DatabaseOptions,
    ) -> Result<Self, SetupError> {
        let shown = folder.display();
        let real = fs::read_dir(folder).and_then(|_| folder.canonicalize()).map_err(|error| {
            SetupError::new(format!(
                "cannot serve the folder {shown}: {error}; build the front end first, or name another folder with --static"
            ))
        })?;
        let database = database.file().map(|file| ("the database", file));
        let mut private = iter::once(("the declarations", entities.to_owned())).chain(database);
        match private.find(|(_, file)| lies_in(file, &real)) {
            // As it was given, so that a link to the folder can be pointed at a new build.
            None => Ok(Self(folder.to_owned())),
            Some((what, file)) => Err(SetupError::new(format!(
                "the folder {shown} holds {what}, {}, which anyone could then download; give --static a folder that has the front end alone",
                file.display()
            ))),
        }
    }

    /// Answers every request that no route takes.
    pub fn into_fallback(self) -> MethodRouter {
        compressed(any(answer).with_state(ServeDir::new(self.0)))
    }
}

/// Whether the file, or the link that it is, lies in the folder at any depth.
fn lies_in(file: &Path, folder: &Path) -> bool {
    let parent = std::path::absolute(file).ok().and_then(|file| file.parent()?.canonicalize().ok());
    parent.into_iter().chain(file.canonicalize()).any(|place| place.starts_with(folder))
}

async fn answer(State(files): State<ServeDir>, request: Request) -> Response {
    let (head, _) = request.into_parts();
    let path = head.uri.path();
    let is_read = matches!(head.method, Method::GET | Method::HEAD);
    if !is_read || is_hidden(path) || not_found::is_meant_for_api(path) {
        return not_found::answer(head.uri).await;
    }
    let open = async |uri: Uri| {
        let mut request = Request::from_parts(head.clone(), Body::empty());
        *request.uri_mut() = uri;
        files.clone().oneshot(request).await.into_response()
    };
    let mut response = open(head.uri.clone()).await;
    // A single-page app has addresses of its own, which must survive a reload.
    let accepted = head.headers.get(header::ACCEPT).and_then(|value| value.to_str().ok());
    if response.status() == StatusCode::NOT_FOUND
        && accepted.is_some_and(|types| types.contains("text/html"))
    {
        response = open(Uri::from_static("/index.html")).await;
    }
    if response.status() == StatusCode::NOT_FOUND {
        return not_found::answer(head.uri).await;
    }
    let headers = response.headers_mut();
    headers.insert(header::X_CONTENT_TYPE_OPTIONS, HeaderValue::from_static("nosniff"));
    // Without it, a browser guesses how long a file stays the same, and misses a new build.
    headers.insert(header::CACHE_CONTROL, HeaderValue::from_static("no-cache"));
    response
}

/// Names such as `.env` and `.git` end up in folders by accident. A path that starts with two
/// slashes would make the redirect to a folder's `index.html` lead to another host.
fn is_hidden(path: &str) -> bool {
    let decoded = percent_decode_str(path).decode_utf8_lossy().replace('\\', "/");
    decoded.starts_with("//")
        || decoded.split('/').any(|name| name.starts_with('.') && name != ".well-known")
}

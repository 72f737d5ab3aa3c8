use std::{
    io::{Read, Write},
    net::{Shutdown, TcpListener, TcpStream},
    sync::{Arc, Mutex},
    thread,
};

/// Stands for a host's name and the network behind it. It has threads, so that it goes on while a
/// test waits for a process.
pub struct Relay {
    pub port: u16,
    state: Arc<Mutex<State>>,
}

#[derive(Default)]
struct State {
    target: u16,
    /// Both ends of each connection so far. They stay open while the relay lives.
    links: Vec<[TcpStream; 2]>,
    /// So many of the links drop all that they are sent.
    silent: usize,
    rewrite: Option<[&'static [u8]; 2]>,
}

impl Relay {
    pub fn to(target: u16) -> Self {
        let listener = TcpListener::bind("127.0.0.1:0").unwrap();
        let state = Arc::new(Mutex::new(State { target, ..State::default() }));
        let relay = Self { port: listener.local_addr().unwrap().port(), state: Arc::clone(&state) };
        thread::spawn(move || listener.incoming().flatten().for_each(|near| link(&state, near)));
        relay
    }

    pub fn url(&self) -> String {
        super::cluster::url_at(self.port)
    }

    /// New connections go there. Open ones stay where they are.
    pub fn move_to(&self, target: u16) {
        self.state.lock().unwrap().target = target;
    }

    /// Open connections carry nothing more, and neither end is told.
    pub fn silence(&self) {
        let mut state = self.state.lock().unwrap();
        state.silent = state.links.len();
    }

    /// Wherever `start` is sent, `new` overwrites it.
    pub fn overwrite(&self, start: &'static [u8], new: &'static [u8]) {
        self.state.lock().unwrap().rewrite = Some([start, new]);
    }
}

fn link(shared: &Arc<Mutex<State>>, near: TcpStream) {
    let mut state = shared.lock().unwrap();
    let Ok(far) = TcpStream::connect(("127.0.0.1", state.target)) else { return };
    for ends in [[&near, &far], [&far, &near]] {
        let ([from, to], number) = (ends.map(|end| end.try_clone().unwrap()), state.links.len());
        to.set_nodelay(true).unwrap();
        let shared = Arc::clone(shared);
        thread::spawn(move || copy(&shared, number, from, to));
    }
    state.links.push([near, far]);
}

fn copy(state: &Mutex<State>, number: usize, mut from: TcpStream, mut to: TcpStream) {
    let mut buffer = [0; 16 * 1024];
    loop {
        let length = from.read(&mut buffer).unwrap_or(0);
        let (is_silent, rewrite) = {
            let state = state.lock().unwrap();
            (number < state.silent, state.rewrite)
        };
        if let Some([start, new]) = rewrite
            && let Some(at) = buffer[..length].windows(start.len()).position(|some| some == start)
        {
            buffer[at..at + new.len()].copy_from_slice(new);
        }
        match (length, is_silent) {
            (0, true) => return,
            (0, false) => return drop(to.shutdown(Shutdown::Both)),
            (_, true) => {}
            (_, false) => _ = to.write_all(&buffer[..length]),
        }
    }
}

impl Drop for Relay {
    fn drop(&mut self) {
        for end in self.state.lock().unwrap().links.drain(..).flatten() {
            let _ = end.shutdown(Shutdown::Both);
        }
    }
}

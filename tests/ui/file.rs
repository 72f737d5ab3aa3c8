mod missing {
    gauze::entities!("no-such-file.toml");
}

fn main() {
    let _ = missing::app();
}

use super::*;

struct Fixture {
    access: AccessControl,
    folder: tempfile::TempDir,
    opened: Instant,
}

impl Fixture {
    fn new(listen: &str, password: Option<&str>) -> Self {
        let folder = tempfile::tempdir().unwrap();
        let file = folder.path().join("password");
        let password_file = password.map(|text| std::fs::write(&file, text).map(|()| file).unwrap());
        let access = AccessControl::new(&Http { listen: listen.parse().unwrap(), password_file, hosts: Vec::new() });
        Self { access, folder, opened: Instant::now() }
    }

    fn request_with_host(&self, host: &str) -> Result<(), Refusal> {
        let headers = HeaderMap::from_iter([(header::HOST, host.parse().unwrap())]);
        self.access.check([127, 0, 0, 1].into(), &headers, self.opened)
    }

    fn guess(&self, peer: u8, password: &str, second: u64) -> Result<(), Refusal> {
        let value = format!("basic {}", BASE64_STANDARD.encode(format!(":{password}")));
        let headers = HeaderMap::from_iter([(header::AUTHORIZATION, value.parse().unwrap())]);
        self.access.check([192, 0, 2, peer].into(), &headers, self.opened + Duration::from_secs(second))
    }
}

#[test]
fn off_loopback_nothing_is_served_without_a_password_even_to_this_host() {
    for listen in ["0.0.0.0:80", "[::]:80", "192.0.2.1:80"] {
        assert_eq!(Fixture::new(listen, None).request_with_host("localhost"), Err(Refusal::NoPasswordSet));
        assert_eq!(Fixture::new(listen, Some(" \nlater")).guess(1, " ", 0), Err(Refusal::UnusablePasswordFile));
        assert_eq!(Fixture::new(listen, Some("right")).request_with_host("any.example"), Err(Refusal::PasswordNeeded));
    }
}

#[test]
fn loopback_knows_only_its_own_names() {
    let fixture = Fixture::new("[::1]:80", None);
    for own in ["localhost", "LocalHost.:10188", "127.0.0.1:1", "127.1.2.3", "[::1]:10188"] {
        assert_eq!(fixture.request_with_host(own), Ok(()), "{own}");
    }
    for foreign in ["other.example", "localhost.example", "127.0.0.1.example", "localhost@example", "192.0.2.1", ""] {
        assert_eq!(fixture.request_with_host(foreign), Err(Refusal::ForeignHost), "{foreign}");
    }
}

#[test]
fn only_the_whole_present_password_opens() {
    let fixture = Fixture::new("0.0.0.0:80", Some("right\n"));
    assert_eq!(
        ["", "righ", "right ", "right"].map(|guess| fixture.guess(1, guess, 0).is_ok()),
        [false, false, false, true]
    );
    std::fs::write(fixture.folder.path().join("password"), "new").unwrap();
    assert_eq!(["right", "new"].map(|guess| fixture.guess(1, guess, 0).is_ok()), [false, true]);
}

#[test]
fn five_wrong_guesses_shut_that_address_out_for_the_minute() {
    let fixture = Fixture::new("0.0.0.0:80", Some("right"));
    (0..5).for_each(|second| assert_eq!(fixture.guess(1, "wrong", second), Err(Refusal::PasswordNeeded)));
    assert_eq!(fixture.guess(1, "right", 59), Err(Refusal::TooManyGuesses));
    assert_eq!(fixture.guess(2, "right", 59), Ok(()));
    assert_eq!(fixture.guess(1, "right", 60), Ok(()));
}

#[test]
fn the_old_password_opens_nothing_and_uses_up_no_guess() {
    let fixture = Fixture::new("0.0.0.0:80", Some("old"));
    assert_eq!(fixture.guess(1, "old", 0), Ok(()));
    std::fs::write(fixture.folder.path().join("password"), "new").unwrap();
    (0..20).for_each(|second| assert_eq!(fixture.guess(1, "old", second), Err(Refusal::PasswordNeeded)));
    assert_eq!(fixture.guess(1, "new", 20), Ok(()));
}

#[test]
fn many_addresses_do_not_buy_many_guesses() {
    let fixture = Fixture::new("0.0.0.0:80", Some("right"));
    let judged = (0..=255).filter(|&peer| fixture.guess(peer, "wrong", 0) == Err(Refusal::PasswordNeeded)).count();
    assert_eq!(judged, MOST_GUESSERS + MOST_GUESSES as usize);
}

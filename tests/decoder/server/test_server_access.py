import pytest
from lexitree.decoder import ConfigError
from lexitree.decoder.server.options import ServerOptions
from serving import EOF, ask, running

FRIEND, STRANGER = "https://friend.example", "https://stranger.example"
BEARER = {"Authorization": "Bearer secret"}


@pytest.fixture(scope="module")
def server(recognizer):
    with running(recognizer, token="secret", allow_origin=[FRIEND + "/"], allow_host="Speech.example") as client:
        yield client


def test_the_token_guards_all_but_the_page_and_health(server):
    for path in ("/metrics", "/v1/models", "/v1/models/any"):
        assert [server.get(path + query).status_code for query in ("", "?token=é", "?token=secret")] == [401, 401, 200]
        assert server.get(path, headers=BEARER).status_code == 200
    assert server.upload(b"", headers={"Authorization": "Bearer secre"}).status_code == 401
    assert [server.get(path).status_code for path in ("/", "/page/main.js", "/health")] == [200, 200, 200]
    assert [server.refusal(path)[0] for path in ("/", "/health", "/?token=wrong")] == [401, 401, 401]
    for way in ({"path": "/?token=secret"}, {"additional_headers": BEARER}):
        with server.connect(**way) as connection:
            assert ask(connection, EOF) == {"text": ""}


@pytest.mark.parametrize("origin", [STRANGER, "null", FRIEND + ".org", "http://127.0.0.1:1"])
def test_other_origins_are_refused(server, origin):
    assert server.refusal("/?token=secret", origin=origin)[1]["code"] == "foreign_origin"
    answer = server.upload(b"", headers=BEARER | {"Origin": origin})
    assert answer.status_code == 403 and "access-control-allow-origin" not in answer.headers


def test_its_own_origin_and_allowed_ones_are_served(server):
    for origin in (server.url, FRIEND):
        with server.connect("/?token=secret", origin=origin) as connection:
            assert ask(connection, EOF) == {"text": ""}
    asking = {"Access-Control-Request-Method": "POST", "Access-Control-Request-Headers": "authorization"}
    for answer in (
        server.request("OPTIONS", "/v1/audio/transcriptions", headers=asking | {"Origin": FRIEND}),
        server.get("/v1/models", headers=BEARER | {"Origin": FRIEND}),
    ):
        assert (answer.status_code, answer.headers["access-control-allow-origin"]) == (200, FRIEND)


def test_foreign_host_names_are_refused(server):
    def status(host):
        return server.get("/", headers={"Host": host, "Origin": f"http://{host}"}).status_code

    assert {status(host) for host in ("localhost:2700", "127.0.0.1", "[::1]:80", "speech.example:443")} == {200}
    assert {status(host) for host in ("stranger.example", "localhost.example", "127.0.0.1.example", "[")} <= {400, 403}


@pytest.mark.parametrize(
    "options", [{"token": ""}, {"token": 5}, {"allow_origin": "example.org"}, {"allow_host": ["example.org:80"]}]
)
def test_settings_that_could_never_match_are_errors(options):
    with pytest.raises(ConfigError, match=next(iter(options))):
        ServerOptions(**options)

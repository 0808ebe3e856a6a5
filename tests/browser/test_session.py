from playwright.sync_api import expect

from gridreserve.store.tokens import create_token


def test_a_bad_token_is_refused_and_a_good_one_logs_in_and_out(console, site):
    page = console.visit()
    page.get_by_label("Token").fill("wrong")
    page.keyboard.press("Enter")
    expect(page.get_by_text("unknown, expired or revoked")).to_be_visible()
    page.get_by_label("Token").fill(create_token(site.store, "controller"))
    page.keyboard.press("Enter")
    expect(page.locator("#pulse")).to_contain_text("Mon 5 Oct 01:00")
    expect(page.locator("#pulse")).to_contain_text("BST")
    page.get_by_role("button", name="Log out").click()
    page.goto("/")
    expect(page.get_by_label("Token")).to_be_visible()

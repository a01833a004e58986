// Keeps the parts of a page that are marked data-live up to date, and says so when it cannot.
"use strict";

const EVERY_MS = 10000;
const PATIENCE_MS = 30000;
const PROXY_GOT_NO_ANSWER = [502, 504];
const otherTabs = window.BroadcastChannel && new BroadcastChannel("meterd");
const wanted = document.getElementById("refreshing");

function replace(part, page) {
  const fresh = page.getElementById(part.id);
  // Someone may be copying a frame.
  const selection = getSelection();
  if (!fresh || (!selection.isCollapsed && selection.containsNode(part, true))) return;
  const link = part.contains(document.activeElement) && document.activeElement.href;
  const alike = (within) => [...within.querySelectorAll("a")].filter((each) => each.href === link);
  const place = alike(part).indexOf(document.activeElement);
  part.replaceWith(fresh);
  alike(fresh)[place]?.focus({ preventScroll: true });
}

// Says why the page is out of date, or without a reason, that it is not.
function showStale(why) {
  const stale = document.getElementById("stale");
  stale.querySelectorAll("[data-why]").forEach((text) => (text.hidden = text.dataset.why !== why));
  stale.hidden = !why;
}

// Asking on with a password that has been changed would use up the guesses.
function stopForPassword() {
  wanted.checked = false;
  showStale("password");
}

async function refresh() {
  try {
    // Without the user name and password that the page's own address may hold, which fetch refuses.
    const address = location.origin + location.pathname + location.search;
    const headers = { "Meterd-Refresh": "1" };
    const response = await fetch(address, { headers, signal: AbortSignal.timeout?.(PATIENCE_MS) });
    if (response.status === 401) {
      otherTabs?.postMessage("password");
      return stopForPassword();
    }
    if (!response.ok) return showStale(PROXY_GOT_NO_ANSWER.includes(response.status) ? "silent" : "refused");
    const page = new DOMParser().parseFromString(await response.text(), "text/html");
    document.querySelectorAll("[data-live], #as-of").forEach((part) => replace(part, page));
    showStale(null);
  } catch {
    showStale("silent");
  }
}

async function keepFresh() {
  if (wanted.checked && !document.hidden) await refresh();
  setTimeout(keepFresh, EVERY_MS);
}

// A pager's links lead to the top of its table, unless the page has marked another place.
for (const { dataset, previousElementSibling: table } of document.querySelectorAll(".pager")) {
  if (table && !document.getElementById(dataset.anchor)) {
    table.before(Object.assign(document.createElement("div"), { id: dataset.anchor }));
  }
}

if (document.querySelector("[data-live]")) {
  wanted.parentElement.hidden = false;
  otherTabs?.addEventListener("message", stopForPassword);
  setTimeout(keepFresh, EVERY_MS);
}

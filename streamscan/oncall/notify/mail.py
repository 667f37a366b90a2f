"""E-mail, as plain text, by SMTP."""

from __future__ import annotations

import smtplib
import socket
import ssl
from contextlib import closing, suppress
from email import policy
from email.message import EmailMessage
from email.utils import formatdate

from streamscan.base.models import stable_id
from streamscan.config.notify import Receiver
from streamscan.oncall.notify.deadline import Deadline
from streamscan.oncall.notify.delivery import Channel, Undelivered, connection_failure
from streamscan.oncall.notify.messages import Notification
from streamscan.oncall.notify.wording import headline, one_line

_LONGEST_SUBJECT = 200

Refusals = dict[str, tuple[int, bytes]]


class _Session(smtplib.SMTP):
    """The server has the deadline's time for each answer. With `tls`, all is encrypted from the start."""

    def __init__(
        self, host: str, port: int, domain: str, deadline: Deadline, tls: ssl.SSLContext | None
    ) -> None:
        self._deadline, self._tls = deadline, tls
        super().__init__(host, port, domain)

    def _get_socket(self, host: str, port: int, timeout: float) -> socket.socket:
        plain = self._deadline.connect((host, port))
        return self._tls.wrap_socket(plain, server_hostname=host) if self._tls else plain

    def getreply(self) -> tuple[int, bytes]:
        self._deadline.renew()
        reply = super().getreply()
        self._deadline.renew()
        return reply


class Mail(Channel):
    """Sends each notification to a receiver's addresses."""

    def __init__(self, receiver: Receiver) -> None:
        super().__init__(receiver)
        self._put_off: dict[str, list[str]] = {}
        """By the id of the last notification, the recipients that the server deferred while it took others."""

    def send(self, notification: Notification) -> str | None:
        recipients = self._put_off.get(notification.id, list(self.receiver.to))
        try:
            refused = self._hand_over(self._letter(notification), recipients)
        except smtplib.SMTPRecipientsRefused as error:
            if notification.id not in self._put_off or any(
                code < 500 for code, _ in error.recipients.values()
            ):
                raise Undelivered(_told(error.recipients)) from None
            refused = error.recipients
        except smtplib.SMTPAuthenticationError:
            raise Undelivered("the mail server refused the username or password") from None
        except smtplib.SMTPResponseException as error:
            refuses_letter = isinstance(error, smtplib.SMTPDataError) and error.smtp_code >= 500
            cause = f"the mail server answered {_reply(error.smtp_code, error.smtp_error)}"
            raise Undelivered(cause, refused=refuses_letter) from None
        except smtplib.SMTPException as error:
            raise Undelivered(f"the mail server failed: {one_line(str(error))}") from None
        except UnicodeEncodeError:
            raise Undelivered("the username and password of a mail server must be ASCII") from None
        except OSError as error:
            raise connection_failure(error) from None
        later = [address for address, (code, _) in refused.items() if code < 500]
        self._put_off = {notification.id: later} if later else {}
        if later:
            raise Undelivered(_told(refused))
        return _told(refused) if refused else None

    def _hand_over(self, letter: EmailMessage, recipients: list[str]) -> Refusals:
        receiver = self.receiver
        with Deadline(receiver.timeout) as deadline, closing(self._connect(deadline)) as server:
            starttls = not receiver.on_loopback if receiver.starttls is None else receiver.starttls
            if starttls and not isinstance(server.sock, ssl.SSLSocket):
                server.ehlo()
                if not server.has_extn("starttls"):
                    raise Undelivered("the mail server offers no encryption; starttls = false does without")
                server.starttls(context=self.tls)
            if receiver.username and receiver.password:
                server.login(receiver.username, receiver.password.get_secret_value())
            refused = server.send_message(letter, receiver.sender, recipients)
            with suppress(OSError):  # The letter is delivered, however the server parts.
                server.quit()
        return refused

    def _connect(self, deadline: Deadline) -> smtplib.SMTP:
        address = self.receiver.address
        tls = self.tls if address.scheme == "smtps" else None
        return _Session(
            address.hostname or "", address.port or (465 if tls else 25), self._domain, deadline, tls
        )

    @property
    def _domain(self) -> str:
        return str(self.receiver.sender).rpartition("@")[2]

    def _letter(self, notification: Notification) -> EmailMessage:
        letter, title = EmailMessage(policy.SMTP), headline(notification)
        subject = title if len(title) <= _LONGEST_SUBJECT else f"{title[:_LONGEST_SUBJECT]}..."
        letter["Subject"] = f"[streamscan] {subject}".replace(
            "=?", "= ?"
        )  # else decoded, line breaks and all
        letter["From"], letter["To"] = self.receiver.sender, ", ".join(self.receiver.to)
        letter["Date"] = formatdate(usegmt=True)
        letter["Auto-Submitted"] = "auto-generated"
        outbreak = notification.outbreak
        thread = outbreak and self._message_id(outbreak.group_id or outbreak.id)
        opens_thread = thread and notification.kind == "page"
        letter["Message-ID"] = thread if opens_thread else self._message_id(notification.id)
        if thread and notification.kind in ("update", "end", "verdict"):
            letter["In-Reply-To"] = letter["References"] = thread
        paragraphs = filter(None, [title, "\n".join(notification.details), notification.url])
        letter.set_content("\n\n".join(paragraphs) + "\n", cte="quoted-printable")
        return letter

    def _message_id(self, id: str) -> str:
        return f"<{stable_id(self.receiver.name, id)}@{self._domain}>"


def _reply(code: int, text: bytes | str) -> str:
    return one_line(f"{code} {text.decode(errors='replace') if isinstance(text, bytes) else text}")


def _told(refused: Refusals) -> str:
    return "the mail server refused " + ", ".join(f"{to} ({_reply(*why)})" for to, why in refused.items())

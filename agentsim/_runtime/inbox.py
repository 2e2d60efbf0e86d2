"""An agent's inbox: a queue per in-link in order of round, and one for plain sends.

It wakes its agent once a round, when every queue holds a usable message.
"""

import asyncio
from bisect import bisect_left
from collections import deque
from operator import attrgetter
from typing import Any

from agentsim._runtime.message import NEVER, Message

_stamp = attrgetter("stamp")


class Queue:
    """What has come from one in-neighbour and may still be needed."""

    __slots__ = ("awaited", "inbox", "messages", "sender")

    def __init__(self, inbox: "Inbox", sender: int) -> None:
        self.inbox = inbox
        self.sender = sender
        self.messages: list[Message] = []
        self.awaited = False

    def put(self, message: Message) -> None:
        inbox, messages, stamp = self.inbox, self.messages, message.stamp
        if stamp < inbox.wanted:
            if message.kind == "send":
                inbox.mail.append((self.sender, message.payload))
                if inbox.wants_mail:
                    inbox.wake()
            return
        if not messages or messages[-1].stamp < stamp:
            messages.append(message)
        elif messages[place := bisect_left(messages, stamp, key=_stamp)].stamp != stamp:
            messages.insert(place, message)
        if self.awaited and (stamp == inbox.wanted or inbox.skips):
            self.awaited = False
            inbox.missing -= 1
            if not inbox.missing or stamp >= inbox.enough:
                inbox.wake()


class Inbox:
    __slots__ = ("enough", "mail", "missing", "queues", "skips", "waiter", "wanted", "wants_mail")

    def __init__(self, senders: list[int], skips: bool) -> None:
        self.queues = [Queue(self, sender) for sender in senders]
        self.mail: deque[tuple[int, Any]] = deque()  # plain sends, whose stamp is below any round's
        self.skips = skips  # whether a later round stands in for the wanted one
        self.wanted = 1
        self.enough = NEVER  # one message stamped this late ends the wait
        self.missing = 0
        self.wants_mail = False
        self.waiter: asyncio.Future[None] | None = None

    def expect(self, stamp: int, enough: int) -> bool:
        """Discard what is older than `stamp`, and say whether the agent has to wait for that round."""
        self.wanted, self.enough = stamp, enough
        missing = 0
        ended = False
        for queue in self.queues:
            messages = queue.messages
            while messages and messages[0].stamp < stamp:
                del messages[0]
            if messages and (self.skips or messages[0].stamp == stamp):
                queue.awaited = False
                ended = ended or messages[0].stamp >= enough
            else:
                queue.awaited = True
                missing += 1
        self.missing = missing
        return missing > 0 and not ended

    @property
    def overtaken(self) -> bool:
        """Whether all that some in-neighbour has to offer is stamped `enough` or later."""
        return any(queue.messages[0].stamp >= self.enough for queue in self.queues if not queue.awaited)

    def wake(self) -> None:
        waiter, self.waiter = self.waiter, None
        if waiter and not waiter.done():
            waiter.set_result(None)

import asyncio

from agentsim._runtime.loop import VirtualLoop


def test_equal_deadlines_fire_in_order_however_late():
    loop, order = VirtualLoop(print), []

    async def sleeper(number):
        await asyncio.sleep(2.0**40)
        order.append(number)

    for number in range(50):
        loop.create_task(sleeper(number))
    loop.run()
    assert (order, loop.now) == (list(range(50)), 2.0**40)


def test_closing_unwinds_tasks():
    loop, unwound = VirtualLoop(print), []

    async def waiter():
        try:
            await asyncio.Event().wait()
        finally:
            unwound.append(True)

    loop.create_task(waiter())
    loop.run()
    assert not unwound
    loop.close()
    assert unwound
